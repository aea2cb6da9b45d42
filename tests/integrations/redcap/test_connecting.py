import json
import re
import time
import tomllib

import pytest

from app.core.errors import RedcapUnavailable
from app.integrations.redcap import api, triggers
from app.operations.startup import open_store
from tests.support.client import HTTP, ok, refused
from tests.support.connected import READY, Connected, settings
from tests.support.redcap import EVENTS, FIELDS, GROUP, TOKEN
from tests.support.service import ROOT, Installation, wait_for


def test_the_check_names_each_thing_that_does_not_match(sqlite, redcap):
    trial = sqlite.trial(blinding="blinded", eligibility=[{"name": "adult"}])

    def problems(**changes):
        good = {"eligibility": {"adult": "adult"}, "write": {"code": "rand_code"}}
        return ok(trial.enroller.post("/redcap/check", settings(redcap, **good | changes)))["problems"]

    redcap.put("1", **READY)
    assert problems() == []
    for changes, named in [
        ({"project_id": 7}, "for the project '42'"),
        ({"form": "gone"}, "no form gone"),
        ({"event": "baseline_arm_1"}, "the project has none"),
        ({"factors": {}}, "factor risk has no field"),
        ({"factors": {"risk": "gone"}}, "no field gone"),
        ({"factors": {"risk": "ae_term"}}, "repeating"),
        ({"factors": {"risk": {"field": "risk", "choices": {"5": "low"}}}}, "'5' of risk is not in"),
        ({"eligibility": {}}, "criterion adult has no field"),
        ({"when": ["consent"]}, "consent___1, consent___2"),
        ({"when": [{"field": "adult", "value": "yes"}]}, "no choice with the code 'yes'"),
        ({"write": {"code": "study_id"}}, "cannot take the code"),
        ({"write": {"code": "rand_code", "arm": "rand_arm"}}, "blinded"),
    ]:
        assert named in problems(**changes)[0]
    redcap.hidden, redcap.user_group = {"rand_code"}, "aaa"
    assert ["no group" in each or "rand_code" in each for each in problems()] == [True, True]
    redcap.groups["zzz"], redcap.fields["risk"] = "Practice", ("intake", "radio", "low, High | 9, Unknown")
    group, ambiguous, unknown = problems()
    assert "'zzz' ('Practice') matches no site" in group
    assert "matches more than one level" in ambiguous
    assert "'9' ('Unknown') of risk" in unknown
    refused(trial.enroller.request("PUT", "/redcap", settings(redcap)), 422, "redcap_mismatch")
    refused(trial.enroller.get("/redcap"), 404, "not_found")


def test_a_write_into_another_of_the_projects_arms_is_refused(sqlite, redcap):
    redcap.events = {name.replace("day_1_arm_1", "day_1_arm_2"): forms for name, forms in EVENTS.items()}
    checked = ok(sqlite.trial().enroller.post("/redcap/check", settings(redcap)))
    assert "another of the project's arms" in checked["problems"][0]


def test_the_token_and_the_secret_are_kept_from_everyone(sqlite, redcap, service_log):
    link = Connected(trial := sqlite.trial(), redcap)
    link.save("1", **READY)
    everything = str([sqlite.dump(), link.view(), trial.export(), service_log])
    assert TOKEN not in everything + str(link.reply)
    assert link.reply["trigger_path"].rpartition("/")[2] not in everything

    def change(user, **changes):
        return user.request("PUT", "/redcap", settings(redcap, **{"token": None} | changes))

    assert "token" in refused(change(link.user, url=redcap.url + "other"), 422, "invalid_request")
    refused(change(trial.investigator), 422, "invalid_request")
    refused(change(link.user, token="wrong"), 424, "redcap_unavailable")
    assert "trigger_path" not in ok(change(link.user, poll_seconds=60))
    assert link.save("2", **READY)["status"] == "written"


def test_the_trigger_takes_nothing_unbounded_or_unknown(sqlite, redcap, monkeypatch):
    link = Connected(sqlite.trial(), redcap)
    url, hint = redcap.trigger_url, {"project_id": "42", "record": "1"}
    with sqlite.store.write():  # A wrong secret is answered while the lock is held.
        refused(HTTP.post(url + "0", data=hint), 404, "not_found")
    refused(HTTP.post(url, data=hint | {"more": "x" * 9000}), 413, "too_large")
    refused(HTTP.post(url, data=hint | {"record": "a\0"}), 422, "invalid_request")
    refused(HTTP.post(url, data=hint | {"project_id": "7"}), 422, "invalid_request")
    ok(HTTP.post(url, data=hint), 204)
    assert (link.idle(), redcap.rows) == ({}, {})
    monkeypatch.setattr(triggers, "MAX_PENDING", 0)
    refused(redcap.save("1", **READY), 429, "rate_limited")
    assert link.poll()["1"]["status"] == "written"
    ok(link.user.post("/redcap/trigger"))
    refused(HTTP.post(url, data=hint), 404, "not_found")


@pytest.mark.parametrize("how", ["revoked", "grant ended", "site added"])
def test_it_stops_when_its_principal_may_not_enroll_everywhere(sqlite, redcap, how):
    trial = sqlite.trial()
    refused(trial.user("enroller", ["AAA"]).request("PUT", "/redcap", settings(redcap)), 403, "forbidden")
    link = Connected(trial, redcap, trial.user("enroller", ["AAA", "BBB"], name="edc"))
    refused(trial.user("enroller", ["AAA"]).get("/redcap/queue"), 403, "forbidden")
    if how == "site added":
        ok(trial.statistician.post("/sites", {"code": "CCC"}))
    elif how == "revoked":
        ok(sqlite.admin.post("/v1/principals/edc/revoke"))
    else:
        ok(sqlite.admin.request("DELETE", "/v1/principals/edc/grants/1"))
    calls = len(redcap.calls)
    redcap.save("1", **READY)
    assert "stopped" in wait_for(lambda: link.queue()["1"]["reason"])
    refused(trial.statistician.get("/redcap/reconciliation"), 409, "wrong_state")
    assert (link.view()["state"], link.assigned(), len(redcap.calls)) == ("stopped", [], calls)
    ok(trial.enroller.request("PUT", "/redcap", settings(redcap)))
    assert link.idle()["1"]["status"] == "written"


def test_turns_on_a_host_are_shared_through_the_database(tmp_path, database_url, monkeypatch):
    monkeypatch.setattr(api, "GAP_MS", 6000)
    store = open_store(Installation(tmp_path, database_url).settings)[0]
    first, second, third = (api.take_turn(store, "one") for _ in range(3))
    assert [second - first, third - second] == pytest.approx([6, 6])
    assert api.take_turn(store, "another") < second
    with pytest.raises(RedcapUnavailable):
        [api.take_turn(store, "one") for _ in range(9)]
    store.close()


def test_calls_wait_for_their_turn(sqlite, redcap, monkeypatch):
    monkeypatch.setattr(api, "GAP_MS", 100)
    user, started = sqlite.trial().enroller, time.time()
    ok(user.post("/redcap/check", settings(redcap)))
    assert [at > started + 0.099 * n for n, (_, at) in enumerate(redcap.calls)] == [True] * 5


def test_the_commands_go_from_check_to_disconnect(sqlite, redcap, run, tmp_path, monkeypatch):
    trial = sqlite.trial()
    (tmp_path / "redcap.json").write_text(json.dumps(settings(redcap, token=None)))
    monkeypatch.setenv("REDCAP_TOKEN", TOKEN)

    def command(name, *more, status=0):
        return run("redcap", name, "demo", *more, user=trial.enroller, status=status)

    redcap.put("1", **READY)
    assert "1 ready record will be enrolled" in command("check", "redcap.json").err
    redcap.trigger_url = command("connect", "redcap.json").out.split()[-1]
    ok(redcap.save("2", **READY), 204)
    wait_for(lambda: command("queue").out.count("written") == 2)
    assert "0 discrepancies" in command("reconcile").out
    assert "matches" in command("check").out
    redcap.fields["risk"] = ("intake", "radio", "1, Low | 0, High")
    assert "Connect again" in command("check", status=1).out
    redcap.fields["risk"] = FIELDS["risk"]
    redcap.put("1", risk="1")
    assert "changed" in command("reconcile", status=1).out
    assert "active" in command("poll").out
    assert command("new-trigger").out.split()[-1] != redcap.trigger_url
    command("disconnect")
    assert "not connected" in command("show", status=1).err


def test_the_manuals_settings_work(sqlite, redcap):
    first, second = map(
        tomllib.loads, re.findall(r"```toml\n(.*?)```", (ROOT / "docs/redcap.md").read_text(), re.S)
    )
    plain = Connected(sqlite.trial(), redcap, **first | {"url": redcap.url})
    assert plain.save("1", **READY)["status"] == "written"
    redcap.rows, redcap.events, redcap.groups = {}, EVENTS, {"north_clinic": "North", "practice": "Practice"}
    redcap.fields["risk_score"] = ("intake", "radio", "1, One | 2, Two | 3, Three")
    redcap.fields |= dict.fromkeys(["randomize_now", "age_18"], ("eligibility", "yesno", ""))
    link = Connected(sqlite.trial(id="other", eligibility=[{"name": "adult"}]), redcap, **second)
    answers = READY | {"risk_score": "3", "consent___1": "1", "randomize_now": "1", "age_18": "1"}
    assert "matched to no site" in link.save("1", **answers | {GROUP: "practice"})["reason"]
    assert link.save("1", **{GROUP: "north_clinic"})["status"] == "written"
    assert link.trial.entries("enrollment.assigned")[0]["data"]["stratum"] == {"risk": "high"}
