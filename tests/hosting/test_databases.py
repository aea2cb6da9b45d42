"""Poolers, locks, frozen servers, TLS and several workers."""

import os
import re
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import psycopg
import pytest
import trustme

from app.operations import readiness
from app.operations.doctor.examination import examine
from app.storage import database
from tests.support.client import HTTP, ok, refused
from tests.support.pooler import find_program, pooled
from tests.support.postgres import Postgres
from tests.support.service import Service, wait_for


@pytest.fixture(autouse=True)
def short_waits(request, monkeypatch):
    if "pooler" not in request.node.name:
        monkeypatch.setattr(database, "LOCK_SECONDS", 1)
        monkeypatch.setattr(database, "REPLY_SECONDS", 2)
        monkeypatch.setattr(database, "CONNECT_SECONDS", 2)
        monkeypatch.setattr(readiness, "READY_SECONDS", 2)


@pytest.fixture
def own_postgres(postgres):
    server = Postgres()
    yield server
    server.remove()


def is_ready(service):
    return HTTP.head(f"{service.url}/readyz").status_code == 200


def test_enrollments_pass_through_a_pooler_in_transaction_mode(postgres, need, tmp_path):
    need(find_program("pgbouncer"), "PgBouncer")
    with pooled(postgres, postgres.new_database()) as url:
        service = Service(tmp_path, url).start()
        try:
            trial = service.trial(slots_per_stratum=100)
            assert trial.enroller
            with ThreadPoolExecutor(4) as pool:
                assert len({reply["number"] for reply in pool.map(trial.enroll, range(100))}) == 100
            assert examine(service.settings).findings == []
            assert is_ready(service)
        finally:
            service.stop()


@pytest.mark.parametrize(
    ("database_url", "lock"),
    [("sqlite", "a row"), ("postgresql", "a row"), ("postgresql", "a table")],
    indirect=["database_url"],
)
def test_a_lock_that_is_held_elsewhere_gets_an_answer_and_shows(service, trial, lock):
    trial.enroll("P1")
    statement = {
        "a row": "UPDATE logs SET size = size WHERE name = 'trial/demo'",
        "a table": "LOCK enrollments",
    }
    with service.outside() as connection:
        connection.exec_driver_sql(statement[lock])
        assert not is_ready(service)
        refused(trial.enroller.enroll("P2"), 503, "outcome_unknown")
        assert not is_ready(service)
    wait_for(lambda: is_ready(service))
    assert trial.enroll("P2")["number"] == "AAA02"


@contextmanager
def frozen(server):
    with psycopg.connect(server.url()) as connection:
        pids = [
            pid
            for (pid,) in connection.execute("SELECT pid FROM pg_stat_activity WHERE datname LIKE 'test%'")
        ]
    pids.append(int((server.folder / "data/postmaster.pid").read_text().split()[0]))
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


def test_a_frozen_database_gets_an_answer_and_shows(own_postgres, tmp_path):
    service = Service(tmp_path, own_postgres.new_database()).start()
    try:
        trial = service.trial()
        trial.enroll("P1")
        with frozen(own_postgres):
            refused(trial.enroller.enroll("P2"), 503, "outcome_unknown")
            refused(trial.enroller.get("/enrollments/AAA01"), 503, "outcome_unknown")
            assert not is_ready(service)
            assert HTTP.head(f"{service.url}/healthz").status_code == 200
        wait_for(lambda: is_ready(service))
        assert ok(trial.enroller.enroll("P2"))["number"] == "AAA02"
    finally:
        service.stop()


def test_a_server_that_could_tear_a_page_is_refused_and_its_certificate_is_checked(
    own_postgres, run, tmp_path
):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "root.pem")
    own = own_postgres.folder / "own.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own)
    own.chmod(0o600)
    shutil.chown(own, own_postgres.folder.owner())
    for setting in (
        "ssl = on",
        f"ssl_cert_file = '{own}'",
        f"ssl_key_file = '{own}'",
        "full_page_writes = off",
    ):
        own_postgres.sql(f"ALTER SYSTEM SET {setting}")
    own_postgres.stop()
    own_postgres.start()
    settings = {"home": tmp_path, "database_url": own_postgres.new_database() + "?sslmode=verify-full"}
    assert "certificate verify failed" in run("migrate", **settings, status=2).err
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SSL_CERT_FILE", str(tmp_path / "root.pem"))
        assert "full_page_writes off" in run("migrate", **settings, status=2).err


def test_an_at_sign_in_a_password_is_explained_and_not_shown(run):
    said = run("migrate", database_url="postgresql://me:se@cret@127.0.0.1:1/db", status=2).err
    assert "%40" in said and "cret" not in said


def test_workers_count_together(postgres, spawn):
    service = spawn("--workers", "2", database_url=postgres.new_database())
    counts, pids = [], set()

    def both_have_answered():
        text = httpx.get(f"{service.url}/metrics", trust_env=False, verify=False).text
        counts.append(float(re.search(r'requests_total{status="2xx"} (.+)', text)[1]))
        pids.add(re.search(r'pid="(\d+)"', text)[1])
        return len(pids) == 2 and len(counts) > 20

    wait_for(both_have_answered, 60)
    assert counts == sorted(counts) and counts[-1] >= len(counts) - 1
