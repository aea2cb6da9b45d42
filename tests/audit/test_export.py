import csv
import io
import json

import openpyxl

from app.audit.log import lock_log
from app.proof.events.trials import TrialEdited
from app.proof.verifier import AuditorEvidence, Verification
from tests.support.client import HTTP, ok, refused

HOSTILE = ["=1+1", "+1", "-2+3", "@SUM(A1)", '"quoted",é', "<r><t>x</t></r>"]


def rows(user, **filters):
    text = ok(user.get("/audit", format="csv", **filters)).content.decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


def test_the_export_is_a_header_the_entries_and_the_notes_that_the_caller_may_read(service, trial):
    with service.store.write() as tx, lock_log(tx, "trial/demo") as log:
        log.append(TrialEdited(), {"name": "x"}, "plain")
        log.append(TrialEdited(), {"name": "x"}, "tells an arm", unblinds=True)
    for user, notes in (trial.auditor, ["plain"]), (trial.analyst, ["plain", "tells an arm"]):
        lines = ok(user.get("/audit")).content.splitlines()
        header, *rest = map(json.loads, lines)
        assert list(header) == ["format", "log", "verifier_key", "checkpoint"]
        assert list(rest[0]) == ["seq", "prev", "time", "event", "actor", "data"]
        assert rest[-len(notes) - 1]["event"] == "log.exported"
        assert [line["text"] for line in rest if "note_for" in line] == notes
        assert Verification(lines, AuditorEvidence(service.key)).notes_read == len(notes)
    assert "tells an arm" not in str(rows(trial.auditor))


def test_the_service_log_verifies_and_holds_refusals_that_concern_no_trial(service, trial):
    refused(trial.enroller.get("/v1/trials/made-up"), 404, "not_found")
    kept = AuditorEvidence(service.key, {"kept": ok(service.admin.get("/v1/audit/checkpoint")).text})
    export = ok(service.admin.get("/v1/audit")).content
    assert Verification(export.splitlines(), kept).head.log == "service"
    assert b'{"action":"view_trial","code":"not_found"}' in export
    assert b"made-up" not in export


def test_a_refusal_is_logged_without_its_values(trial):
    refused(trial.enroller.enroll("Jane Doe", "Nowhere"), 422, "unknown_site")
    (entry,) = trial.entries("call.refused")
    assert entry["data"] == {"action": "enroll", "code": "unknown_site"}
    assert entry["actor"] == {"name": "enroller-demo", "role": "enroller", "organisation": "Trials unit"}


def test_no_cell_is_one_that_a_spreadsheet_would_run(trial):
    for participant in HOSTILE:
        trial.enroll(participant)
    in_csv = [row["Participant"] for row in rows(trial.auditor) if row["Participant"]]
    assert in_csv == [f"'{text}" for text in HOSTILE[:4]] + HOSTILE[4:]
    sheet = openpyxl.load_workbook(io.BytesIO(ok(trial.auditor.get("/audit", format="xlsx")).content)).active
    assert [cell.value for cell in sheet["I"] if cell.value] == ["Participant", *HOSTILE]
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}


def test_filters(trial):
    trial.enroll("P1", on_behalf_of="nurse")
    ok(trial.investigator.enroll("P2"), 201)
    ok(trial.investigator.get("/enrollments/AAA01"))
    said = [row["What happened"] for row in rows(trial.auditor, participant="p1")]
    assert said == ["Enrolled P1 as AAA01.", "Looked up P1 (AAA01). The allocation was shown."]
    assert [row["Participant"] for row in rows(trial.auditor, actor="Nurse")] == ["P1"]
    (second,) = rows(trial.auditor, actor="investigator-demo", participant="P2")
    moment = second["Time (UTC)"]
    assert {row["Time (UTC)"] for row in rows(trial.auditor, since=moment, until=moment)} == {moment}
    assert second in rows(trial.auditor, since=moment[:10], until=moment[:10])
    assert rows(trial.auditor, until="2001-01-01") == []
    refused(trial.auditor.get("/audit", format="csv", since="yesterday"), 422, "invalid_request")
    refused(trial.auditor.get("/audit", participant="P1"), 422, "invalid_request")


def test_a_stalled_download_does_not_hold_enrollment_up(service, trial):
    with service.store.write() as tx, lock_log(tx, "trial/demo") as log:
        for _ in range(8000):
            log.append(TrialEdited(), {"name": "x" * 2000})
    headers = {"Authorization": f"Bearer {trial.auditor.token}"}
    with HTTP.stream("GET", f"{service.url}/v1/trials/demo/audit", headers=headers) as download:
        trial.enroll("P1")
        export = download.read()
    assert Verification(export.splitlines(), AuditorEvidence(service.key)).allocation.enrolled == 0


def test_a_readable_export_of_a_broken_chain_is_never_delivered_whole(service, trial):
    auditor = trial.auditor
    service.drop_triggers()
    service.sql("DELETE FROM entries WHERE log = 'trial/demo' AND seq = 2")
    for format in ("csv", "xlsx"):
        assert "broken at entry 2" in refused(auditor.get("/audit", format=format), 503, "data_damaged")
