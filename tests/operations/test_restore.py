"""The whole disaster, rehearsed on both engines."""

import shutil
from pathlib import Path

from app.proof.statements import Checkpoint
from tests.support.client import HTTP, WHY, ok, refused
from tests.support.designs import MINIMIZATION, blocks, expected_arms
from tests.support.operator import staffed
from tests.support.service import wait_for

LOW = {"risk": "low"}


def test_the_whole_disaster(service, operator):
    trial = staffed(service, mode="test", seed=1, method=blocks(24), slots_per_stratum=24)
    other = staffed(service, id="other")
    before = trial.enroll("P1")
    operator.back_up()
    assert (service.home / "master.key").read_bytes().strip() not in Path("backup").read_bytes()
    ok(trial.statistician.post("/sites", {"code": "CCC"}))
    lost = [trial.enroll("P2"), trial.enroll("P3", "CCC")]
    mislaid = trial.enroll("P4")
    service.user({"role": "auditor", "trial": "elsewhere"})
    operator.restore()

    refused(trial.enroller.enroll("P5"), 503, "log_rolled_back")
    refused(
        trial.enroller.post("/enrollments/check", {"participant": "P5", "site": "AAA"}),
        503,
        "log_rolled_back",
    )
    refused(trial.auditor.get("/audit/checkpoint"), 503, "log_rolled_back")
    assert other.enroll("P1")["number"] == "AAA01"
    assert "log.recovered" in service.admin.get("/v1/audit").text
    assert "sealedlot_logs_rolled_back 1.0" in HTTP.get(f"{service.url}/metrics").text

    done = operator.recover(before, *lost, lost[0])
    assert (done["recovered"], done["lists_retired"], done["state"]) == (["AAA02", "CCC01"], 4, "paused")
    assert ok(trial.enroller.enroll("P2"), 200) == lost[0]
    ok(trial.statistician.post("/resume", WHY))
    fresh = [trial.enroll(f"N{n}") for n in range(20)]
    assert not {reply["number"] for reply in fresh} & {"AAA01", "AAA02", mislaid["number"]}
    old = "".join(expected_arms(trial.design, "AAA", LOW, 24))
    assert "".join(reply["arm"]["code"] for reply in fresh) not in old

    assert operator.recover(mislaid)["lists_retired"] == 0
    assert ok(trial.enroller.enroll("P4"), 200) == mislaid
    found = trial.verify([reply["receipt"] for reply in (before, *lost, mislaid)])
    assert "RECOVERY" in " ".join(found.notices)
    assert trial.analyst.get("/export", format="odm").text.endswith("</ODM>\n")
    assert trial.verify_release(trial.release()).enrollments == 21
    assert "nothing to recover" in operator.recover(status=1)


def test_restoring_one_backup_twice_gives_no_list_or_number_twice(service, operator):
    trial = staffed(service)
    operator.back_up()
    numbers = [trial.enroll("first")["number"]]
    periods = set()
    for attempt in (1, 2):
        operator.restore()
        operator.recover()
        ok(trial.statistician.post("/resume", WHY))
        numbers += [trial.enroll(f"{attempt}-{n}")["number"] for n in range(3)]
        periods.add(trial.entries("period.sealed")[-1]["data"]["period"])
    assert len(set(numbers)) == len(numbers)
    assert len(periods) == 2


def test_minimization_and_kits_count_what_was_recovered(service, operator):
    trial = staffed(service, method=MINIMIZATION, blinding="blinded", kits={}, caps=[{"limit": 12}])
    counts = {"counts": {"T": 20, "C": 20}}
    ok(trial.pharmacist.post("/kits", counts))
    ok(trial.pharmacist.post("/kits/shipments", counts | {"site": "AAA"}))
    trial.enroll("P0")
    operator.back_up()
    lost = [trial.enroll(n) for n in range(5)]
    operator.restore()
    assert operator.recover(*lost)["numbers_skipped"] == 0
    ok(trial.statistician.post("/resume", WHY))
    assert [trial.enroll(n)["number"] for n in range(5, 11)][0::5] == ["AAA07", "AAA12"]
    refused(trial.enroller.enroll("one more"), 409, "cap_reached")
    assert len(ok(trial.pharmacist.get("/kits", status="dispensed"))["items"]) == 12
    assert trial.verify_release(trial.release()).enrollments == 7


def test_an_imported_trial_needs_a_new_file(service, operator):
    trial = service.draft(method={"kind": "imported"}, slots_per_stratum=None, factors=None)
    ok(trial.statistician.request("PUT", "/list", content="site,arm\nAAA,T\nAAA,C\n"))
    assert all((trial.seal().enroller, trial.auditor, trial.analyst))
    operator.back_up()
    lost = trial.enroll("P1", stratum={})
    operator.restore()
    operator.recover(lost)
    ok(trial.statistician.post("/resume", WHY))
    refused(trial.enroller.enroll("P2", stratum={}), 409, "stratum_exhausted")
    ok(trial.statistician.post("/list", content="site,arm\nAAA,T\n", reason="after the recovery"))
    assert trial.enroll("P2", stratum={})["code"] == "AAA02T"
    assert trial.verify_release(trial.release()).enrollments == 1


def test_a_fork_is_noticed_and_a_receipt_proves_a_restore_that_no_checkpoint_saw(service, operator):
    trial = staffed(service)
    operator.back_up()
    lost = trial.enroll("P1")
    service.restart()
    shutil.move(service.home / "checkpoints", "kept")
    operator.restore(unnoticed=True)
    for _ in range(2):
        trial.export()
    service.stop()
    shutil.copytree("kept", service.home / "checkpoints", dirs_exist_ok=True)
    service.start()
    refused(trial.enroller.enroll("P2"), 503, "log_rolled_back")
    shutil.rmtree(service.home / "checkpoints")
    assert operator.recover(lost)["lists_retired"] == 4
    assert "cannot be used" in operator.recover({"receipt": lost["receipt"].replace("P1", "P7", 1)}, status=2)


def test_the_checkpoint_follows_each_commit(service, trial):
    trial.enroll("P1")
    note = trial.auditor.get("/audit/checkpoint").text
    path = service.store.checkpoints.path("trial/demo")
    wait_for(lambda: path.exists() and path.read_text() == note)
    assert Checkpoint.parse(service.key.open(note)).log == "trial/demo"


def test_restore_waits_for_the_service_to_stop_and_never_takes_a_bad_file(sqlite, run):
    trial = sqlite.trial()
    run("backup", "backup", **sqlite.options)
    assert "exists" in run("backup", "backup", **sqlite.options, status=2).err
    assert "Stop it first" in run("restore", "backup", **sqlite.options, status=2).err
    trial.enroll("P1")
    sqlite.stop()
    run("migrate", home="another")
    run("backup", "foreign", home="another")
    Path("text").write_text("not a database" * 100)
    for name, cause in ("foreign", "does not open"), ("text", "sound"), ("missing", "no database"):
        assert cause in run("restore", name, **sqlite.options, status=2).err
    sqlite.start()
    ok(trial.enroller.enroll("P1"), 200)


def test_a_trial_that_is_newer_than_the_backup_cannot_be_made_again(service, operator):
    designer = service.designer
    operator.back_up()
    trial = service.trial()
    operator.restore()
    refused(designer.post("/v1/trials", trial.design), 503, "log_rolled_back")
    assert "older than the trial itself" in operator.recover(status=1)
