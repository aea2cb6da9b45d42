import json

import pytest

from app.design.slots import SlotArm
from app.proof.signing import BadProof
from app.vault import sealing
from app.vault.envelopes import Vault
from tests.support.client import WHY, ok, refused
from tests.support.designs import LIST_METHODS, MINIMIZATION, arms

LOCKED = WHY | {"database_locked": True}


def enrolled(service, **changes):
    trial = service.trial(**changes)
    for n in range(10):
        trial.enroll(n, ["AAA", "BBB"][n % 3 == 0], {"risk": ["low", "high"][n % 2]})
    return trial


def test_release_needs_a_closed_trial_a_locked_database_and_both_roles(trial):
    trial.enroll("P1")
    statistician, analyst = trial.statistician, trial.analyst
    refused(statistician.post("/release", LOCKED), 409, "wrong_state")
    ok(statistician.post("/close", WHY))
    refused(statistician.post("/release", WHY | {"database_locked": False}), 422, "invalid_request")
    ok(statistician.post("/release", LOCKED), 202)
    refused(statistician.post("/release", LOCKED), 409, "already_approved")
    ok(trial.user("statistician").post("/release", LOCKED), 202)
    for user in (statistician, analyst, trial.auditor):
        refused(user.get("/release"), 409, "wrong_state")
    assert not {"arm", "code"} & (set(trial.table(statistician)[0]) | set(trial.table(trial.auditor)[0]))
    assert ok(analyst.post("/release", LOCKED), 200)["state"] == "released"
    assert (
        trial.table(statistician)[0]["arm"]
        == trial.table(trial.auditor)[0]["arm"]
        in ("Treatment", "Control")
    )
    ok(trial.enroller.enroll("P1"), 200)


def test_one_approval_is_enough_where_the_design_says_so(service):
    trial = service.trial(release_approvals=1)
    ok(trial.statistician.post("/close", WHY))
    ok(trial.statistician.post("/release", LOCKED), 200)


@pytest.mark.parametrize("method", [*LIST_METHODS, MINIMIZATION], ids=lambda method: method["kind"])
def test_the_release_of_every_method_verifies(sqlite, method):
    trial = enrolled(sqlite, method=method)
    ok(trial.statistician.post("/sites", {"code": "CCC"}))
    ok(trial.statistician.post("/extensions", WHY | {"slots": 70}))
    trial.enroll("late", "CCC")
    proved = " ".join(trial.verify_release(trial.release()).proved)
    assert "The lists follow the design" in proved
    assert ("minimization" in proved) == (method is MINIMIZATION)


def test_a_release_that_was_changed_or_is_another_trials_fails(service):
    trial, other = enrolled(service, arms=arms(1, 1, codes=["AB", "B"])), enrolled(service, id="other")
    bundle = trial.release()
    slot = next(at for at, line in enumerate(bundle) if b'"value":"AB"' in line)
    opened = json.loads(bundle[slot])
    longer_salt = json.dumps(opened | {"salt": opened["salt"] + "41", "value": "B"}).encode()

    def with_line(at, line):
        return [*bundle[:at], line, *bundle[at + 1 :]]

    for lines, cause in [
        (other.release(), "another trial's"),
        (with_line(0, bundle[0].replace(b"[4]", b"[2]")), "design or seed was changed"),
        (with_line(slot, bundle[slot].replace(b'"AB"', b'"B"')), f"Line {slot + 1} "),
        (with_line(slot, longer_salt), f"Line {slot + 1} "),
        (with_line(len(bundle) - 1, bundle[-1].replace(b'["', b'["X')), "not the outcome"),
        (bundle[:-1], "leaves out the outcome"),
        (bundle[:12] + bundle[13:], "leaves out slots"),
        ([*bundle, bundle[-1]], "not the outcome"),
    ]:
        with pytest.raises(BadProof, match=cause):
            trial.verify_release(lines)
    assert trial.verify_release(bundle).enrollments == 10


def test_a_well_signed_trial_whose_lists_do_not_follow_its_design_fails(sqlite, monkeypatch):
    monkeypatch.setattr(
        sealing, "slot_values", lambda design, seed, place, slots, _: [b"T", b"C"] * (slots // 2)
    )
    trial = enrolled(sqlite, mode="test", seed=1)
    assert trial.verify().enrollments == 10
    with pytest.raises(BadProof, match="not the one that the design and the seed give"):
        trial.verify_release(trial.release())


@pytest.mark.parametrize("method", [LIST_METHODS[0], MINIMIZATION], ids=lambda method: method["kind"])
def test_a_server_that_gives_another_arm_than_the_envelopes_fails(sqlite, monkeypatch, method):
    real = Vault.open_next
    monkeypatch.setattr(Vault, "open_next", lambda *where: real(*where)._replace(given=SlotArm("T")))
    trial = enrolled(sqlite, method=method, mode="test", seed=1)
    with pytest.raises(BadProof, match="not given what its envelope held"):
        trial.verify_release(trial.release())
