from concurrent.futures import ThreadPoolExecutor

import pytest

from app.trials import sealing
from tests.support.client import ok, refused
from tests.support.designs import arms, blocks, design
from tests.support.faults import failing_commit


def test_an_impossible_design_is_refused_and_nothing_is_stored(service):
    reply = service.designer.post("/v1/trials", design(arms=arms(3, 1), method=blocks(6)))
    assert "4 and 8" in refused(reply, 422, "invalid_design")
    assert "secret-seed" not in refused(
        service.designer.post("/v1/trials", design(seed="secret-seed")), 422, "invalid_design"
    )
    refused(service.designer.get("/v1/trials/demo"), 404, "not_found")


def test_only_a_draft_is_edited_and_never_its_mode_or_id(service):
    trial = service.draft()
    put = lambda **changes: trial.statistician.request("PUT", "", design(**changes))  # noqa: E731
    assert ok(put(blinding="blinded"))["blinding"] == "blinded"
    refused(put(mode="test"), 422, "invalid_design")
    refused(put(id="other"), 422, "invalid_design")
    refused(service.designer.post("/v1/trials", design()), 409, "already_exists")
    assert trial.seal().enroll("P1")["arm"] is None
    refused(put(), 409, "wrong_state")


def test_racing_seals_seal_once(service):
    trial = service.draft()
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(trial.statistician.post, ["/seal"] * 4))
    assert sorted(reply.status_code for reply in replies) == [200, 409, 409, 409]
    assert [entry["data"]["list"] for entry in trial.entries("list.sealed")] == [
        "AAA/low",
        "AAA/high",
        "BBB/low",
        "BBB/high",
    ]


def test_a_draft_edited_during_sealing_is_not_sealed(service, monkeypatch):
    trial, real = service.draft(), sealing.first_lists
    edit = design(method=blocks(6))
    monkeypatch.setattr(
        sealing,
        "first_lists",
        lambda *given: ok(trial.statistician.request("PUT", "", edit)) and real(*given),
    )
    assert "edited" in refused(trial.statistician.post("/seal"), 409, "wrong_state")


@pytest.mark.parametrize("landed", [False, True])
def test_sealing_is_all_or_nothing(service, landed):
    trial = service.draft()
    statistician = trial.statistician
    ok(statistician.get())  # An account's first use is a commit of its own.
    with failing_commit(service.store, landed):
        refused(statistician.post("/seal"), 503, "outcome_unknown")
    assert ok(statistician.get())["state"] == ("open" if landed else "draft")
    assert (
        len(service.sql("SELECT * FROM pages")) == len(trial.entries("list.sealed")) == (4 if landed else 0)
    )
    assert statistician.post("/seal").status_code == (409 if landed else 200)
    assert trial.enroll("P1")["number"] == "AAA01"


def test_live_trials_of_one_design_get_different_lists(sqlite):
    trials = [sqlite.trial(id=name, method=blocks(48), slots_per_stratum=48) for name in ("a", "b")]
    one, other = ([trial.enroll(n)["arm"]["code"] for n in range(48)] for trial in trials)
    assert one != other


def test_each_role_lists_only_its_own_trials(service):
    trial, _ = service.trial(), service.draft(id="other")
    listed = lambda user: [item["id"] for item in ok(user.get("/v1/trials"))["items"]]  # noqa: E731
    assert (listed(trial.enroller), listed(service.designer), listed(service.admin)) == (
        ["demo"],
        ["demo", "other"],
        [],
    )
