"""A trial that format 1 recovered, with a later generation of lists, still verifies and goes on."""

from app.operations.doctor.examination import examine
from app.proof.release import ReleaseCheck
from app.proof.report import report
from app.proof.signing import VerifierKey
from app.proof.verifier import AuditorEvidence, Verification
from tests.support.client import WHY, ok
from tests.support.operator import Operator
from tests.upgrades.fixture import FORMAT_1, kept, serving, staffed, unpack

FOLDER = FORMAT_1.with_name("format-1-recovered")
KEPT = kept("kept.json", FOLDER)


def test_its_export_and_release_verify():
    checkpoints = {"first": KEPT["first_checkpoint"], "lost": KEPT["lost_checkpoint"]}
    evidence = AuditorEvidence(VerifierKey.parse(KEPT["verifier_key"]), checkpoints)
    done = Verification((FOLDER / "export.jsonl").read_bytes().splitlines(), evidence, for_release=True)
    found = report(done, ReleaseCheck((FOLDER / "release.jsonl").read_bytes().splitlines(), done.allocation))
    assert any(notice.startswith("RECOVERY") for notice in found.notices)


def test_it_takes_a_late_receipt_and_an_amendment(tmp_path, database_url, run):
    with serving(unpack(tmp_path / "home", database_url, FOLDER)) as service:
        trial = staffed(service, {"id": "demo"}, KEPT["tokens"])
        trial.first_checkpoint = KEPT["first_checkpoint"]
        done = Operator(service, run, None).recover(KEPT["late_reply"], checkpoints=[KEPT["lost_checkpoint"]])
        assert (done["recovered"], done["lists_retired"], done["state"]) == (["AAA03"], 0, "open")
        assert ok(trial.enroller.enroll("P3"), 200) == KEPT["late_reply"]
        ok(trial.statistician.post("/sites", {"code": "CCC"}))
        trial.enroll("P5", "CCC")
        ok(trial.statistician.post("/amendments", WHY | {"retire_lists": True}))
        trial.enroll("P6")
        assert examine(service.settings).findings == []
        assert trial.verify_release(trial.release()).enrollments == 4
