"""What must hold after every fault. Each check raises a Violation."""

import json
import time
from collections import Counter

from app.proof.signing import BadProof
from app.proof.statements import Checkpoint
from app.proof.verifier import AuditorEvidence, Verification
from tests.faults.cohort import SITES, STRATUM, Violation, require
from tests.support.client import HTTP, ok
from tests.support.designs import expected_arms


def check(cohort, key):
    """Call it when every client has been answered."""
    lines = cohort.trial.export().splitlines()
    receipts = {name: told["receipt"] for name, told in cohort.acknowledged.items()}
    verify(lines, AuditorEvidence(key, cohort.checkpoints, receipts))
    cohort.checkpoints["latest"] = json.loads(lines[0])["checkpoint"]
    assigned = [line["data"] for line in map(json.loads, lines) if line.get("event") == "enrollment.assigned"]
    require(
        sorted(data["participant"] for data in assigned) == sorted(cohort.acknowledged),
        "the log's participants are not those who were acknowledged",
    )
    _check_order(cohort, assigned)
    _check_look_ups(cohort)
    _check_positions(cohort, Counter(data["list"] for data in assigned))


def verify(lines, kept):
    try:
        Verification(lines, kept)
    except BadProof as error:
        raise Violation(f"the log does not verify: {error}") from None


def _check_order(cohort, assigned):
    """The seed foretells each list, so an envelope that was used twice or skipped shifts the arms."""
    for site in SITES:
        told = [cohort.acknowledged[data["participant"]] for data in assigned if data["site"] == site]
        foretold = expected_arms(cohort.trial.design, site, STRATUM, cohort.slots)[: len(told)]
        require(
            [each["code"] for each in told] == [f"{site}{n:02}{arm}" for n, arm in enumerate(foretold, 1)],
            f"the codes at {site} are not those that the seed foretells",
        )


def _check_look_ups(cohort):
    stored, cursor = {}, {}
    while True:
        page = ok(cohort.enroller.get("/enrollments", **cursor))
        stored |= {item["participant"]: item for item in page["items"]}
        if not page["next"]:
            break
        cursor = {"cursor": page["next"]}
    for name, told in cohort.acknowledged.items():
        require(told.items() <= stored.get(name, {}).items(), f"the assignment of {name} is gone or changed")


def _check_positions(cohort, used):
    for row in cohort.lists():
        require(
            (row["slots"], row["left"]) == (cohort.slots, cohort.slots - used[row["list"]]),
            f"the list {row['list']} has {row['left']} of {row['slots']} slots left, against the log",
        )


def check_release(cohort):
    """Ends the trial. The release opens every slot, so it covers those that nobody reached."""
    try:
        cohort.trial.verify_release(cohort.trial.release())
    except BadProof as error:
        raise Violation(f"the release does not verify: {error}") from None


def check_health(service, cohort, key):
    """The service is ready again, and would notice a restore: its checkpoint file keeps up with the log."""

    def size(note):
        return Checkpoint.parse(key.open(note)).size

    def keeps_up():
        files = service.settings.checkpoint_path.glob(f"trial-{cohort.trial.id}.*.checkpoint")
        return any(size(file.read_text()) >= size(cohort.checkpoints["latest"]) for file in files)

    eventually(keeps_up, "the checkpoint file is no longer written")
    eventually(lambda: HTTP.get(f"{service.url}/readyz").is_success, "the service does not become ready")
    verify(ok(service.admin.get("/v1/audit")).content.splitlines(), AuditorEvidence(key))


def eventually(condition, otherwise, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        require(time.monotonic() < deadline, otherwise)
        time.sleep(0.005)
