"""A command whose reply is lost tries again by itself, and does nothing twice."""

import re

import pytest

from tests.support.client import ok
from tests.support.proxy import LossyProxy

EXTEND = ("trial", "extend", "demo", "--slots", 100, "--reason", "more")


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr("app.cli.client.RETRY_WAITS", (0, 0, 0))


def sizes(trial):
    return {item["slots"] for item in ok(trial.statistician.get("/lists"))["items"]}


def test_an_enrollment_behind_a_failing_proxy_is_shown_and_made_once(sqlite, run):
    trial = sqlite.trial()
    with LossyProxy(sqlite, 500, 524) as proxy:
        arguments = ("enroll", "demo", "P1", "--site", "AAA", "--stratum", "risk=low")
        assert "AAA01" in run(*arguments, url=proxy.url, token=trial.enroller.token).out
    assert len(proxy.keys) == 3
    assert len(set(proxy.keys)) == 1
    assert len(trial.entries("enrollment.assigned")) == 1


def test_a_command_that_gives_up_names_the_key_that_makes_a_second_run_safe(sqlite, run):
    trial = sqlite.trial()
    with LossyProxy(sqlite, 504, 504, 504, 504) as proxy:
        said = run(*EXTEND, url=proxy.url, token=trial.statistician.token, status=1).err
    assert "may have taken effect" in said
    assert "SEALEDLOT_URL" not in said
    key = re.search(r"--idempotency-key (\w+)", said)[1]
    assert "Nothing more was done" in run("--idempotency-key", key, *EXTEND, user=trial.statistician).err
    assert sizes(trial) == {112}
    run(*EXTEND, user=trial.statistician)
    assert sizes(trial) == {212}


def test_a_lost_token_is_not_shown_by_the_retry_which_says_how_to_replace_it(sqlite, run):
    with LossyProxy(sqlite, 502) as proxy:
        ran = run(
            "principal",
            "create",
            "ann",
            "--role",
            "statistician",
            url=proxy.url,
            token=sqlite.admin.token,
            status=1,
        )
    assert "slot_" not in ran.out
    assert "rotate it" in ran.err


def test_advice_is_for_a_command(sqlite, run):
    trial = sqlite.draft(method={"kind": "imported"}, slots_per_stratum=None)
    said = run("trial", "seal", "demo", user=trial.statistician, status=1).err
    assert "sealedlot trial import" in said
    assert "SEALEDLOT_TOKEN" in run("trial", "list", url=sqlite.url, token="wrong", status=1).err
