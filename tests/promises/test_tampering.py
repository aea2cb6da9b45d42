"""What a writer to the database cannot do without the key."""

import hashlib
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy.exc import DBAPIError

from app.proof.signing import BadProof
from tests.support.client import User, ok, refused

APPEND_ONLY = {"entries": "line", "enrollments": "record", "pages": "sealed", "documents": "sealed"}


def damaged(reply):
    refused(reply, 503, "data_damaged")


def test_history_is_append_only(service, trial):
    trial.enroll("P1")
    for table, column in APPEND_ONLY.items():
        statements = [f"UPDATE {table} SET {column} = {column}", f"DELETE FROM {table}"]
        if service.on_postgres:
            statements += [
                f"TRUNCATE {table} CASCADE",
                f"SET session_replication_role = replica; DELETE FROM {table}",
            ]
        else:
            statements += [f"REPLACE INTO {table} SELECT * FROM {table}"]
        for statement in statements:
            with pytest.raises(DBAPIError, match="append-only"):
                service.sql(statement)


def test_replace_cannot_remove_a_row_through_its_rowid(sqlite):
    with (
        closing(sqlite3.connect(sqlite.home / "sealedlot.db")) as outside,
        pytest.raises(sqlite3.Error, match="append-only"),
    ):
        outside.execute("REPLACE INTO entries (rowid, log, seq, line) VALUES (1, 'service', 999, x'00')")


def test_a_credential_cannot_be_minted_or_moved(service, trial):
    nurse, analyst = trial.enroller, trial.analyst
    rows = {row["key"]: row for row in service.sql("SELECT * FROM principals")}
    service.put_back("principals", rows[nurse.name] | {"token_hash": hashlib.sha256(b"mine").digest()}, "key")
    service.put_back("principals", rows[analyst.name] | {"token_hash": rows[nurse.name]["token_hash"]}, "key")
    refused(User(service, "mine").get("/v1/me"), 401, "unauthenticated")
    refused(nurse.get("/enrollments"), 401, "unauthenticated")


def test_a_grant_cannot_be_widened(service, trial):
    nurse, colleague = trial.user("enroller", ["AAA"]), trial.enroller
    assert service.sql(
        "UPDATE principals SET document = replace(document, 'AAA', 'BBB') WHERE key = :k", k=nurse.name
    )
    refused(nurse.enroll("P1", "BBB"), 401, "unauthenticated")
    ok(colleague.enroll("P1", "BBB"), 201)


def test_the_state_cannot_be_changed(service, trial):
    statistician = trial.statistician
    service.sql("UPDATE trials SET state = 'released'")
    damaged(statistician.get())


def test_the_blinding_cannot_be_changed(service):
    trial = service.draft()
    (open_draft,) = service.sql("SELECT * FROM trials")
    ok(trial.statistician.request("PUT", "", trial.design | {"blinding": "blinded"}))
    trial.seal().enroll("P1")
    (sealed,) = service.sql("SELECT * FROM trials")

    service.sql("UPDATE trials SET design = :older", older=open_draft["design"])
    damaged(trial.enroller.get("/enrollments/AAA01"))

    service.put_back("trials", open_draft, "id")
    refused(trial.enroller.get("/enrollments/AAA01"), 404, "not_found")
    refused(trial.enroller.enroll("P1"), 409, "trial_not_open")
    assert ok(trial.enroller.get("/enrollments"))["items"] == []

    service.put_back("trials", sealed, "id")
    service.drop_triggers()
    swap = "UPDATE documents SET sealed = (SELECT sealed FROM documents WHERE id = :older) WHERE id = :now"
    service.sql(swap, older=open_draft["design"], now=sealed["design"])
    service.restart()
    damaged(trial.enroller.get("/enrollments/AAA01"))


def test_a_position_cannot_be_moved(service, trial):
    trial.enroll("P1")
    service.sql("UPDATE lists SET used = 5 WHERE place = 'AAA/low'")
    damaged(trial.enroller.enroll("P2"))
    assert trial.enroll("P2", stratum={"risk": "high"})["number"] == "AAA02"


def test_an_older_position_does_not_reopen_an_envelope(service, trial):
    (older,) = service.sql("SELECT * FROM lists WHERE place = 'AAA/low'")
    trial.enroll("P1")
    service.put_back("lists", older, "trial", "place")
    damaged(trial.enroller.enroll("P2"))
    assert trial.verify().enrollments == 1


@pytest.mark.parametrize("other", [("AAA/low", 64), ("BBB/low", 0)])
def test_pages_cannot_trade_places(service, other):
    trial = service.trial(slots_per_stratum=128)
    service.drop_triggers()
    pages = {(row["list"], row["first"]): row for row in service.sql("SELECT * FROM pages")}
    for here, there in (("AAA/low", 0), other), (other, ("AAA/low", 0)):
        service.put_back("pages", pages[here] | {"sealed": pages[there]["sealed"]}, "list", "first")
    damaged(trial.enroller.enroll("P1"))
    assert trial.verify().enrollments == 0


@pytest.mark.parametrize(
    "edit",
    [
        "slot = 7",
        "site = 'BBB'",
        "record = (SELECT record FROM enrollments WHERE number = 'AAA02')",
        "record = (SELECT sealed FROM pages WHERE list = 'AAA/low')",
    ],
)
def test_an_enrollment_cannot_be_pointed_at_a_future_slot_or_another_record(service, trial, edit):
    trial.enroll("P1")
    trial.enroll("P2")
    service.drop_triggers()
    service.sql(f"UPDATE enrollments SET {edit} WHERE number = 'AAA01'")
    damaged(trial.enroller.get("/enrollments/AAA01"))
    damaged(trial.enroller.enroll("P1"))


def test_history_cannot_be_changed_unnoticed(service, trial):
    trial.enroll("P1")
    seq = trial.entries("enrollment.assigned")[0]["seq"]
    service.drop_triggers()
    (row,) = service.sql("SELECT * FROM entries WHERE log = 'trial/demo' AND seq = :seq", seq=seq)
    service.put_back("entries", row | {"line": row["line"].replace(b'"P1"', b'"P9"')}, "log", "seq")
    with pytest.raises(BadProof, match=f"Entry {seq} is bad"):
        trial.verify()


def test_the_service_never_signs_on_top_of_a_forged_head(service, trial):
    enroller, auditor = trial.enroller, trial.auditor
    service.sql("UPDATE logs SET hash = :forged WHERE name = 'trial/demo'", forged=bytes(32))
    for reply in (enroller.enroll("P1"), auditor.get("/audit/checkpoint"), auditor.get("/audit")):
        damaged(reply)
