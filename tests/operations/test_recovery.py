"""Recovery off its rehearsed path: where two rare things meet."""

import json

import pytest

from app.design.design import Design
from app.design.elements import Place
from app.design.lists import slot_values
from app.proof.report import report
from app.proof.verifier import AuditorEvidence, Verification
from tests.support.client import WHY, ok, refused
from tests.support.designs import MINIMIZATION, blocks, design
from tests.support.operator import staffed

pytestmark = pytest.mark.engine_free

KITS = {"blinding": "blinded", "kits": {"reserve": 1}}
LONG = {"method": blocks(40), "slots_per_stratum": 40}
FORCE = ("--force", "--skip-numbers", 50)


def resume(trial):
    ok(trial.statistician.post("/resume", WHY))


def checkpoint(trial):
    return ok(trial.auditor.get("/audit/checkpoint")).text


def deal(trial, prefix, count=30):
    """Thirty arms agree by chance once in a hundred million."""
    replies = [trial.enroll(f"{prefix}{n}") for n in range(count)]
    return "".join(reply["arm"]["code"] for reply in replies), replies


def test_a_restore_onto_a_new_disk_stops_the_trial_until_it_is_recovered_by_force(service, operator):
    trial = staffed(service, **LONG)
    operator.back_up()
    seen, lost = deal(trial, "P")
    operator.restore(new_disk=True)
    if not service.on_postgres:
        refused(trial.enroller.enroll("N"), 503, "log_rolled_back")
        assert "It was restored, and nothing proves it whole." in operator.findings()
    assert "--force --skip-numbers" in operator.recover(checkpoints=[trial.first_checkpoint], status=1)
    assert "needs --skip-numbers" in operator.recover(flags=["--force"], status=2)
    operator.recover(flags=FORCE)
    resume(trial)
    arms, fresh = deal(trial, "N")
    assert arms != seen
    assert not {reply["number"] for reply in fresh} & {reply["number"] for reply in lost}
    assert operator.findings() == []


def test_a_backup_that_is_whole_is_not_stopped(service, operator):
    trial = staffed(service)
    operator.back_up()
    operator.restore()
    assert trial.enroll("P1")["number"] == "AAA01"


def test_old_evidence_retires_nothing_and_new_evidence_does(service, operator):
    trial = staffed(service, **LONG)
    operator.back_up()
    first_arms, lost = deal(trial, "P")
    auditors = checkpoint(trial)
    operator.restore(new_disk=True)
    operator.recover(flags=("--force", "--skip-numbers", 0))
    resume(trial)
    operator.back_up("second")

    for _ in range(2):
        done = operator.recover(lost[3], checkpoints=[auditors])
        assert (done["new_loss"], done["lists_retired"], done["state"]) == (False, 0, "open")
    kept = AuditorEvidence(service.key, {"first": trial.first_checkpoint, "late": auditors})
    found = report(Verification(trial.export().splitlines(), kept))
    assert any("these checkpoints cover: late" in line for line in found.not_proved)

    second_arms, later = deal(trial, "Q")
    assert not {reply["number"] for reply in later} & {reply["number"] for reply in lost}
    newest = checkpoint(trial)
    operator.restore("second", new_disk=True, unnoticed=True)
    assert operator.recover(checkpoints=[auditors, newest])["lists_retired"] == 4
    resume(trial)
    third_arms, last = deal(trial, "R")
    assert len({first_arms, second_arms, third_arms}) == 3
    assert len({reply["number"] for reply in lost + later + last}) == 90
    assert operator.findings() == []
    trial.verify_release(trial.release())


def test_a_restored_draft_is_sealed_again_with_another_seed_and_takes_its_receipts_in(service, operator):
    trial = service.draft(mode="test", seed=1, **LONG)
    assert all((trial.statistician, trial.enroller, trial.auditor, trial.analyst))
    operator.back_up()
    seen, lost = deal(trial.seal(), "P")
    operator.restore()
    assert "before sealing" in operator.recover(*lost, status=2)
    operator.recover()
    trial.seal()
    assert len(operator.recover(*lost)["recovered"]) == 30
    assert deal(trial, "N")[0] != seen
    assert ok(trial.enroller.enroll("P0"), 200) == lost[0]
    assert operator.findings() == []
    trial.verify_release(trial.release())


def test_a_lost_release_predicts_nothing(service, operator):
    trial = staffed(service, **LONG)
    operator.back_up("running")
    ok(trial.statistician.post("/close", WHY))
    operator.back_up("closed")
    ok(trial.statistician.post("/reopen", WHY))
    origin = json.loads(json.loads(trial.release()[0])["design"]["stored"])
    known = slot_values(
        Design.model_validate(origin["design"]), origin["seed"], Place("AAA", {"risk": "low"}), 30
    )
    for backup in ("running", "closed"):
        operator.restore(backup)
        if operator.recover()["state"] == "closed":
            ok(trial.statistician.post("/reopen", WHY))
        resume(trial)
        assert deal(trial, "N")[0] != b"".join(known).decode()


def test_a_late_receipt_of_someone_enrolled_again_is_superseded_and_unblinding_gives_both(service, operator):
    trial = staffed(service, **KITS, slots_per_stratum=20)
    counts = {"counts": {"T": 11, "C": 11}}
    ok(trial.pharmacist.post("/kits", counts))
    ok(trial.pharmacist.post("/kits/shipments", counts | {"site": "AAA"}))
    operator.back_up()
    lost = [trial.enroll(f"P{n}") for n in range(16)]
    first_arms = [item["arm"] for item in ok(trial.analyst.get("/enrollments"))["items"]]
    operator.restore(new_disk=True)
    operator.recover(flags=("--force", "--skip-numbers", 0))
    resume(trial)
    again = [trial.enroll(f"P{n}") for n in range(16)]
    assert {reply["kit"] for reply in lost} & {reply["kit"] for reply in again}

    assert len(operator.recover(*lost)["superseded"]) == 16
    assert operator.recover(*lost)["recovered"] == []
    for old, new, old_arm in zip(lost, again, first_arms, strict=True):
        standing, superseded = ok(trial.investigator.get("/enrollments", participant=old["participant"]))[
            "items"
        ]
        # The same kit was given twice, so unblinding its other holder may have told this one's arm.
        for shown in (standing, superseded):
            shown.pop("unblinded_at", None)
        assert standing == new | {"enrolled_by": trial.enroller.name}
        assert superseded == old | {
            "number": f"{old['number']}~2",
            "given_as": old["number"],
            "superseded": True,
        }
        shown = ok(trial.investigator.post(f"/enrollments/{new['number']}/unblinding", WHY))
        assert [other["arm"] for other in shown["also"]] == ([] if shown["arm"] == old_arm else [old_arm])
    unblinded = [entry["data"]["number"] for entry in trial.entries("participant.unblinded")]
    assert len(set(unblinded)) == 32
    assert sum(ok(trial.analyst.get("/reports/balance"))["items"][0]["arms"].values()) == 16
    assert operator.findings() == []
    assert "were lost, and their participants enrolled again" in " ".join(
        trial.verify(r["receipt"] for r in lost).notices
    )
    trial.verify_release(trial.release())


def test_enrollments_of_a_lost_amendment_come_back_with_their_arms_name_and_count_nowhere(service, operator):
    trial = staffed(service, method=MINIMIZATION, slots_per_stratum=40)
    trial.enroll("P")
    operator.back_up()
    changes = {"arms": [{"code": "D", "name": "Drug X"}, {"code": "E", "name": "Drug Y"}], "factors": []}
    changes["method"] = {"kind": "simple"}
    ok(trial.statistician.post("/amendments", WHY | {"changes": changes, "retire_lists": True}))
    lost = trial.enroll("L", stratum={})
    operator.restore()
    operator.recover()
    renamed = [{"code": "D", "name": "Drug Z"}, {"code": "E", "name": "Drug W"}]
    ok(trial.statistician.post("/amendments", WHY | {"changes": {"arms": renamed}, "retire_lists": True}))
    resume(trial)
    operator.recover(lost)
    assert ok(trial.enroller.enroll("L", stratum={}), 200) == lost
    row = trial.table(trial.analyst)[-1]
    assert (row["arm"], row["period"]) == (lost["arm"]["name"], "lost")
    trial.enroll("N")
    assert operator.findings() == []
    assert lost["number"] in " ".join(trial.verify_release(trial.release()).not_proved)


def imported(service):
    trial = service.draft(method={"kind": "imported"}, slots_per_stratum=None, factors=None)
    ok(trial.statistician.request("PUT", "/list", content="site,arm,code\nAAA,T,X1\n", code_column="code"))
    assert all((trial.seal().enroller, trial.auditor, trial.analyst))
    return trial


def extend(trial, *codes):
    rows = "".join(f"AAA,C,{code}\n" for code in codes)
    return trial.statistician.post(
        "/list", content=f"site,arm,code\n{rows}", reason="more", code_column="code"
    )


def test_a_lost_extension_of_an_imported_list_is_refused(service, operator):
    trial = imported(service)
    trial.enroll("P1", stratum={})
    operator.back_up()
    ok(extend(trial, "X2", "X3"))
    lost = trial.enroll("P2", stratum={})
    operator.restore()
    operator.recover()
    assert "used in an earlier file" in refused(extend(trial, "X2", "X3"), 422, "invalid_list")

    operator.restore(new_disk=True)
    operator.recover(lost)
    refused(extend(trial, "X2", "X3"), 422, "invalid_list")

    operator.restore(new_disk=True)
    operator.recover(flags=FORCE)
    ok(extend(trial, "X2", "X3"))
    assert operator.recover(lost)["lists_retired"] == 1
    assert operator.findings() == []
    trial.verify_release(trial.release())


def test_a_receipts_kits_are_spent_at_its_site_whatever_the_backup_knows(service, operator):
    trial = staffed(service, **KITS)
    ok(trial.pharmacist.post("/kits", {"counts": {"T": 2, "C": 2}}))
    ok(trial.pharmacist.post("/kits/shipments", {"counts": {"T": 2, "C": 2}, "site": "BBB"}))
    operator.back_up()
    known = [kit["code"] for kit in ok(trial.pharmacist.get("/kits"))["items"]]
    ok(trial.pharmacist.post("/kits/shipments", {"kits": known, "site": "AAA"}))
    first = trial.enroll("P1")
    file = "kit,arm\nU71,T\nU28,C\nU35,C\nU64,T\nU90,C\nU13,T\n"
    uploaded = [kit["code"] for kit in ok(trial.pharmacist.post("/kits/uploads", content=file))["items"]]
    known.remove(first["kit"])
    ok(trial.pharmacist.post("/kits/marks", WHY | {"kits": known, "status": "damaged"}))
    ok(trial.pharmacist.post("/kits/shipments", {"kits": uploaded, "site": "AAA"}))
    second = ok(trial.investigator.post("/enrollments/AAA01/kit", WHY | {"kit": first["kit"]}))
    trial.verify([second["receipt"]])

    operator.restore()
    done = operator.recover(second)
    assert (done["recovered"], done["kits_recovered"]) == (["AAA01"], 1)
    assert operator.recover(first, second)["kits_recovered"] == 0
    assert ok(trial.investigator.post("/enrollments/AAA01/kit", WHY | {"kit": first["kit"]}), 200) == second
    assert second["kit"] in ok(trial.pharmacist.post("/kits/uploads", content=file))["ignored"][0]
    given = [
        kit
        for kit in ok(trial.pharmacist.get("/kits"))["items"]
        if kit["code"] in (first["kit"], second["kit"])
    ]
    assert [(kit["site"], kit["status"]) for kit in given] == [("AAA", "dispensed")] * 2
    assert operator.findings() == []
    trial.verify([first["receipt"], second["receipt"]])


def test_revocations_outlive_a_restore_and_the_host_can_revoke_before_the_recovery(service, operator):
    trial = staffed(service, blinding="blinded")
    doctors = {name: trial.user("investigator", name=name) for name in ("left", "moved", "leaked", "late")}
    trial.enroll("P1")
    operator.back_up()
    ok(service.admin.post("/v1/principals/left/revoke"))
    ok(service.admin.request("DELETE", "/v1/principals/moved/grants/1"))
    ok(service.admin.post("/v1/principals/leaked/rotate"))
    operator.restore()
    service.stop()
    operator.run("revoke", "late")
    service.start()
    operator.recover()
    statuses = {
        name: user.post("/enrollments/AAA01/unblinding", WHY).status_code for name, user in doctors.items()
    }
    assert statuses == {"left": 401, "moved": 403, "leaked": 401, "late": 401}
    assert {entry["data"]["principal"] for entry in trial.entries("grant.ended")} == {"left", "moved", "late"}
    assert operator.findings() == []


def test_a_discarded_draft_is_recovered_as_it_is(service, operator):
    ok(service.designer.post("/v1/trials", design()))
    ok(service.designer.request("DELETE", "/v1/trials/demo"))
    operator.back_up()
    service.user({"role": "auditor", "trial": "demo"})
    operator.restore()
    assert operator.recover()["state"] == "discarded"
