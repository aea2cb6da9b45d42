"""doctor is silent on an honest database, and names each thing that can be done to one."""

import json
import shutil
import sqlite3
from contextlib import closing, contextmanager

import pytest
from sqlalchemy import text

from app.access.logins import Secrets, save_login
from app.access.registry import Registry
from app.audit.log import lock_log
from app.enrollment.tables import enrollments
from app.operations.doctor import examination, outside
from app.operations.doctor.examination import examine
from app.proof.events import SERVICE_LOG
from app.proof.events.accounts import TotpSet
from app.proof.events.enrollments import EnrollmentAssigned
from app.storage.tables import metadata
from app.vault.master_key import create_master_key
from tests.promises.eventful import eventful_life
from tests.support.client import WHY, ok
from tests.support.connected import Connected
from tests.support.console import give_password
from tests.support.designs import MINIMIZATION
from tests.support.operator import staffed
from tests.support.redcap import Redcap

WITH_KITS = {"blinding": "blinded", "kits": {}, "method": MINIMIZATION}
IMPORTED = {"method": {"kind": "imported"}, "slots_per_stratum": None}


def found(service, **settings):
    report = examine(service.settings.model_copy(update=settings))
    assert all(finding.advice for finding in report.findings)
    return [f"{each.check}: {each.problem}" for each in report.findings if each.check != "triggers"]


def assert_found(service, check, words="", **settings):
    findings = found(service, **settings)
    assert any(each.startswith(check) and words in each for each in findings), findings


def rows(service, table):
    return service.sql(f"SELECT * FROM {table}")


def set_rows(service, table, wanted):
    now, key = rows(service, table), metadata.tables[table].primary_key.columns.keys()
    with closing(sqlite3.connect(service.home / "sealedlot.db")) as outsider, outsider:
        for row in (row for row in now if row not in wanted):
            outsider.execute(f"DELETE FROM {table} WHERE {' AND '.join(f'{k} = :{k}' for k in key)}", row)
        for row in (row for row in wanted if row not in now):
            outsider.execute(f"INSERT INTO {table} VALUES ({', '.join(f':{name}' for name in row)})", row)


@contextmanager
def undone(service, check, *tables, words=""):
    """What the block does is honest. Putting the tables' older rows back is found."""
    older = {table: rows(service, table) for table in tables}
    yield
    newer = {table: rows(service, table) for table in tables}
    assert older != newer and not found(service)
    for table in tables:
        set_rows(service, table, older[table])
    assert_found(service, check, words)
    for table in tables:
        set_rows(service, table, newer[table])


@pytest.mark.parametrize("setup", [{}, WITH_KITS], ids=["open", "kits"])
def test_an_eventful_life_is_clean_and_nothing_changes(service, run, setup):
    eventful_life(service.trial(slots_per_stratum=9, **setup))
    before = service.dump()
    assert "Nothing is wrong" in run("doctor", **service.options).out
    assert service.dump() == before
    service.stop()
    run("rotate-key", **service.options)
    files = {path: path.is_file() and path.read_bytes() for path in service.home.rglob("*")}
    report = json.loads(run("doctor", "--format", "json", **service.options).out)
    assert {path: path.is_file() and path.read_bytes() for path in service.home.rglob("*")} == files
    assert (report["healthy"], report["logs"], report["entries"]) == (True, 2, len(before["entries"]) + 1)
    assert report["rows"] == sum("mac" in row for table in before.values() for row in table)
    service.start()


def test_it_reads_one_snapshot_while_the_service_writes(service, trial, monkeypatch):
    trial.enroll("P0")
    names = iter(range(1, 99))

    def enrolling_first(real):
        def wrapped(*arguments):
            trial.enroll(f"P{next(names)}")
            service.store.checkpoints.flush()
            return real(*arguments)

        return wrapped

    for step in ("read_checkpoints", "check_rows", "check_kept", "check_chains", "ExpectedState"):
        monkeypatch.setattr(examination, step, enrolling_first(getattr(examination, step)))
    assert examine(service.settings).findings == []


@pytest.mark.parametrize("setup", [{}, {"method": MINIMIZATION}], ids=["blocks", "minimization"])
@pytest.mark.engine_free
def test_a_restore_is_found_and_a_recovery_is_clean(service, operator, setup):
    trial = staffed(service, caps=[{"limit": 50}], **setup)
    trial.enroll("P1")
    operator.back_up()
    ok(trial.statistician.post("/sites", {"code": "CCC"}))
    mislaid, *lost = trial.enroll("P2"), trial.enroll("P3"), trial.enroll("P4", "CCC")
    operator.restore()
    assert_found(service, "checkpoints", "is behind")
    operator.recover(*lost)
    assert not found(service)
    ok(trial.statistician.post("/resume", WHY))
    trial.enroll("P5")
    older = rows(service, "counts")
    operator.recover(mislaid)
    assert not found(service)
    if setup:
        for row in older:
            service.put_back("counts", row, "trial", "id")
        assert_found(service, "lists", "Minimization's counts")


def test_findings_exit_1_with_advice_and_no_arm(sqlite, run):
    trial = sqlite.trial(arms=[{"code": "VERUM", "ratio": 1}, {"code": "SHAM", "ratio": 1}])
    for n in range(12):
        trial.enroll(f"P{n}")
    sqlite.drop_triggers()
    sqlite.sql("UPDATE enrollments SET site = 'BBB'")
    said = run("doctor", status=1, **sqlite.options).out
    assert "FAILED rows (enrollments)" in said and "What to do" in said and "4 more of the same" in said
    as_json = run("doctor", "--format", "json", status=1, **sqlite.options).out
    assert not json.loads(as_json)["healthy"]
    assert not any(arm in said + as_json for arm in ("VERUM", "SHAM"))


def test_no_database_is_a_finding_and_none_is_made(run, tmp_path):
    assert "There is no database" in run("doctor", home=tmp_path / "none", status=1).out
    assert not (tmp_path / "none").exists()
    (tmp_path / "sealedlot.db").write_text("no database " * 50)
    assert "not a database" in run("doctor", home=tmp_path, status=1).out
    (tmp_path / "sealedlot.db").write_text("")
    assert "is empty" in run("doctor", home=tmp_path, status=1).out


def test_the_key(sqlite, tmp_path):
    assert_found(sqlite, "key", "is missing", key_file=tmp_path / "other.key")
    create_master_key(tmp_path / "other.key")
    assert_found(sqlite, "key", "does not open", key_file=tmp_path / "other.key")
    (sqlite.home / "master.key").chmod(0o640)
    assert_found(sqlite, "key", "640")
    create_master_key(sqlite.home / "master.key.new")
    assert_found(sqlite, "key", "half done")
    sqlite.sql("DELETE FROM keys WHERE name = 'rows'")
    assert_found(sqlite, "key", "stored key is missing")


def test_tables_and_migrations(service):
    service.sql("DROP INDEX ix_sessions_key")
    assert_found(service, "tables", "ix_sessions_key' is missing")
    service.sql("CREATE TABLE stray (mac text)")
    assert_found(service, "tables", "stray")
    service.sql("UPDATE alembic_version SET version_num = 'later'")
    assert_found(service, "migrations", "newer")


def test_triggers(service):
    if service.on_postgres:
        empty = "RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$"
        weaker = "BEFORE DELETE ON pages EXECUTE FUNCTION append_only()"
        steps = {
            "ALTER TABLE entries ENABLE TRIGGER entries_append_only": "entries_append_only' is not set to",
            "DROP TRIGGER pages_append_only ON pages": "pages_append_only' is missing",
            f"CREATE TRIGGER pages_append_only {weaker}": "altered",
            f"CREATE OR REPLACE FUNCTION append_only() {empty}": "aliases_append_only' is altered",
        }
    else:
        steps = {
            "DROP TRIGGER pages_no_delete": "pages_no_delete' is missing",
            "CREATE TRIGGER pages_no_delete BEFORE DELETE ON pages BEGIN SELECT 1; END": "is altered",
            "CREATE TRIGGER more AFTER INSERT ON notes BEGIN SELECT 1; END": "not Sealedlot's",
        }
    for statement, words in steps.items():
        service.sql(statement)
        assert any(words in finding.problem for finding in examine(service.settings).findings), statement


def test_durability(service):
    if service.on_postgres:
        name = service.options["database_url"].rpartition("/")[2]
        service.sql(f"ALTER DATABASE {name} SET synchronous_commit = off")
        service.sql("ALTER TABLE sessions SET UNLOGGED")
        assert_found(service, "durability", "synchronous_commit is off")
        assert_found(service, "durability", "unlogged")
        return
    with service.outside() as connection:
        connection.execute(text("PRAGMA writable_schema = ON"))
        connection.execute(text("DELETE FROM sqlite_master WHERE name = 'ix_sessions_key'"))
    assert_found(service, "durability", "integrity check")


def test_kept_checkpoints(sqlite, tmp_path, monkeypatch):
    trial, checkpoints = sqlite.trial(), sqlite.store.checkpoints
    checkpoints.flush()
    copy = shutil.copytree(checkpoints.folder, tmp_path / "copy")
    trial.enroll("P1")
    monkeypatch.setattr(outside, "GRACE_SECONDS", -5)
    lagging = examine(sqlite.settings.model_copy(update={"checkpoint_dir": copy}))
    assert not lagging.findings and "trial/demo ends at entry" in lagging.notices[-1]
    assert_found(sqlite, "checkpoints", "No checkpoint is kept", checkpoint_dir=tmp_path / "elsewhere")
    assert_found(sqlite, "checkpoints", "cannot be written", checkpoint_dir=sqlite.home / "master.key" / "x")
    for log, words in (("trial/demo", "has forked"), ("trial/lost", "no such log")):
        note = sqlite.store.keyring.signer.sign(f"sealedlot checkpoint v1\n{log}\n2\n{'ab' * 32}\n")
        (copy / checkpoints.path(log).name).write_text(note)
        assert_found(sqlite, "checkpoints", words, checkpoint_dir=copy)
    (copy / checkpoints.path("service").name).write_bytes(b"\xff")
    assert_found(sqlite, "checkpoints", "damaged", checkpoint_dir=copy)


def test_no_row_of_an_eventful_trial_can_be_edited_or_deleted(sqlite):
    eventful_life(sqlite.trial(slots_per_stratum=9, **WITH_KITS))
    sqlite.drop_triggers()
    checks = {
        "entries": "chains",
        "logs": "chains",
        "trials": "state",
        "shelves": "kits",
        "spent_kits": "kits",
    }
    checks |= {"keys": "chains", "documents": "state", "amendments": "periods", "counts": "lists"}
    checks |= dict.fromkeys(("kit_index", "kit_moves", "kit_orders"), "kits")
    for table, honest in sqlite.dump().items():
        if not honest or table not in metadata.tables:
            continue
        # A cap's tally is counted afresh when it is gone.
        at = max(at for at, row in enumerate(honest) if not str(row.get("name")).startswith("cap/"))
        others = honest[:at] + honest[at + 1 :]
        # Some rows of counts are decoys, and some documents are old: nothing reads those.
        set_rows(sqlite, table, [] if table in ("counts", "documents") else others)
        assert_found(sqlite, checks.get(table, table))
        if "mac" in honest[at]:
            set_rows(sqlite, table, [*others, honest[at] | {"mac": "forged"}])
            assert_found(sqlite, "rows")
        set_rows(sqlite, table, honest)
    assert not found(sqlite)


def test_the_chains(sqlite):
    trial = staffed(sqlite)
    with undone(sqlite, "chains", "logs", words="older one"):
        ok(trial.statistician.post("/pause", WHY))
    with undone(sqlite, "notes", "notes", words="are back"):
        ok(trial.auditor.post("/audit/redactions", WHY | {"entry": trial.entries("trial.paused")[0]["seq"]}))
    ok(trial.statistician.post("/resume", WHY))
    trial.enroll("P1")
    (entry,) = trial.entries("enrollment.assigned")
    with sqlite.store.write() as tx:
        again = entry["data"] | {"participant": "P2", "number": "AAA02"}
        with lock_log(tx, "trial/demo") as log:
            log.append(EnrollmentAssigned(**again), entry["actor"])
    assert_found(sqlite, "chains", "not the next one")


def test_an_older_principal_or_login(sqlite):
    user = sqlite.user({"role": "auditor", "trial": "demo"}, name="Ann")
    for method, path, body in (
        ("POST", "/rotate", None),
        ("POST", "/grants", {"role": "analyst", "trial": "demo"}),
        ("DELETE", "/grants/1", None),
    ):
        with undone(sqlite, "principals", "principals", words="'ann'"):
            ok(sqlite.admin.request(method, f"/v1/principals/Ann{path}", body))
    with undone(sqlite, "logins", "logins"):
        give_password(user)
    with undone(sqlite, "logins", "logins", words="one-time codes"), sqlite.store.write() as tx:
        with lock_log(tx, SERVICE_LOG) as log:
            Registry(tx, log, {"name": "Ann"}).log(TotpSet, "Ann")
        save_login(tx, "Ann", Secrets("hash", totp="A" * 32))
    with undone(sqlite, "principals", "principals"):
        ok(sqlite.admin.post("/v1/principals/Ann/revoke"))


def test_an_older_trial_row(sqlite):
    trial = sqlite.trial()
    for check, words, method, path, body in (
        ("state", "the log says paused", "POST", "/pause", {}),
        ("state", "inactive site", "POST", "/sites/BBB/deactivate", {}),
        ("design", "'CCC'", "POST", "/sites", {"code": "CCC"}),
        ("design", "'mid'", "POST", "/levels", {"factor": "risk", "level": "mid"}),
        ("design", "caps", "PUT", "/caps", {"caps": [{"limit": 5}]}),
        ("state", "the log says closed", "POST", "/close", {}),
        ("state", "approval", "POST", "/release", {"database_locked": True}),
    ):
        with undone(sqlite, check, "trials", words=words):
            ok(trial.statistician.request(method, path, WHY | body))


def test_older_positions_and_counts_and_missing_pages(sqlite):
    trial = sqlite.trial(slots_per_stratum=150, caps=[{"limit": 9, "stratum": {"risk": "low"}}])
    trial.enroll("P0")
    sqlite.drop_triggers()
    for n, (check, words) in enumerate([("lists", "AAA/low"), ("tallies", "site/"), ("tallies", "cap/")]):
        with undone(sqlite, check, check, words=words):
            trial.enroll(f"Q{n}")
    with undone(sqlite, "pages", "lists", words="past its stored size"):
        ok(trial.statistician.post("/extensions", WHY | {"slots": 3}))
    honest = rows(sqlite, "pages")
    for first in (0, 64, 128, 150):
        set_rows(
            sqlite, "pages", [row for row in honest if (row["list"], row["first"]) != ("BBB/low", first)]
        )
        assert_found(sqlite, "pages", "'BBB/low' is missing")
    sqlite.sql("DELETE FROM documents WHERE id = (SELECT origin FROM trials)")
    assert_found(sqlite, "design", "committed to")


def test_an_imported_trial(sqlite):
    trial, file = sqlite.draft(**IMPORTED), "site,risk,arm\nAAA,low,T\nAAA,low,C\n"
    with undone(sqlite, "pages", "staged_pages", words="uploaded"):
        ok(trial.statistician.request("PUT", "/list", content=file))
    trial.seal().enroll("P1")
    with undone(sqlite, "imports", "imports"):
        ok(trial.statistician.post("/list", content=file, reason="more"))


def test_older_shelves(sqlite):
    trial = sqlite.trial(**WITH_KITS)
    with undone(sqlite, "kits", "shelves", words="added 12 kits"):
        ok(trial.pharmacist.post("/kits", {"counts": {"T": 6, "C": 6}}))
    with undone(sqlite, "kits", "shelves", words="shipped"):
        ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA", "counts": {"T": 4, "C": 4}}))
    with undone(sqlite, "kits", "shelves", words="twice"):
        trial.enroll("P1")


def test_a_webhook_or_connection_that_is_gone_or_back(sqlite):
    trial, redcap = sqlite.trial(), Redcap()
    try:
        Connected(trial, redcap).idle()
        with undone(sqlite, "redcap", "redcap_connections"):
            ok(trial.enroller.request("DELETE", "/redcap"))
        with undone(sqlite, "webhooks", "webhooks"):
            hook = ok(trial.statistician.post("/webhooks", {"url": redcap.url, "events": ["unblinding"]}))
        with undone(sqlite, "webhooks", "webhooks"):
            ok(trial.statistician.request("DELETE", f"/webhooks/{hook['id']}"))
    finally:
        redcap.stop()


def test_a_list_whose_next_slot_is_taken_is_found_and_new_lists_mend_it(sqlite):
    """Format 1 left such rows after one snapshot was restored twice."""
    trial = sqlite.trial()
    trial.enroll("P1")
    sqlite.drop_triggers()
    with sqlite.store.write() as tx:
        tx.update(enrollments, [tx.one(enrollments, trial="demo") | {"slot": 1}])
    assert_found(sqlite, "lists", "cannot enroll")
    ok(trial.statistician.post("/amendments", WHY | {"retire_lists": True}))
    trial.enroll("P2")
    assert not found(sqlite)


def test_a_trials_row_from_before_an_amendment_is_found(sqlite):
    trial = sqlite.trial()
    for amendment, complaint in (
        ({"changes": {"title": "New"}}, "last amendment"),
        ({"retire_lists": True}, "period"),
    ):
        (older,) = rows(sqlite, "trials")
        ok(trial.statistician.post("/amendments", WHY | amendment))
        (newer,) = rows(sqlite, "trials")
        sqlite.put_back("trials", older, "id")
        assert_found(sqlite, "periods", complaint)
        sqlite.put_back("trials", newer, "id")
