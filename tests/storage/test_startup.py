import re
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic import command

from app.core.errors import UnusableInput
from app.core.settings import Settings
from app.operations.startup import open_store
from app.storage.schema import alembic_config
from tests.support.client import User, ok


def test_the_migrations_match_the_tables(service):
    with service.store.database.write() as connection:
        assert command.check(alembic_config(connection)) is None


def test_a_missing_or_wrong_key_stops_the_start_and_none_is_made(service):
    service.stop()
    key = service.home / "master.key"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    right = key.read_text()
    key.unlink()
    with pytest.raises(UnusableInput, match="is missing"):
        service.start()
    assert not key.exists()
    for wrong, cause in ("ab" * 32, "does not open"), ("short", "not a master key"):
        key.write_text(wrong)
        with pytest.raises(UnusableInput, match=cause):
            service.start()
    key.write_text(right, newline="\r\n")
    ok(service.start().admin.get("/v1/me"))


def test_a_database_from_a_newer_release_is_refused(service):
    service.stop()
    service.sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(UnusableInput, match="newer"):
        service.start()


def test_sqlite_is_durable_and_has_one_process(sqlite, run):
    with sqlite.store.database.write() as connection:
        pragmas = ("journal_mode", "synchronous", "foreign_keys", "recursive_triggers")
        assert [connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in pragmas] == ["wal", 2, 1, 1]
    assert "Another Sealedlot process" in run("serve", "--port", 0, home=sqlite.home, status=2).err
    assert "PostgreSQL" in run("serve", "--workers", 2, status=2).err


def test_postgresql_without_synchronous_commit_is_refused(postgres, tmp_path):
    url = postgres.new_database()
    postgres.sql(f"ALTER DATABASE {url.rpartition('/')[2]} SET synchronous_commit = off")
    with pytest.raises(UnusableInput, match="synchronous_commit off"):
        open_store(Settings(home=tmp_path, database_url=url))


def test_processes_that_start_together_set_up_once(postgres, spawn):
    url = postgres.new_database()
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(lambda _: spawn(database_url=url), range(2))
    assert one.key == other.key


def test_the_first_admins_token_is_printed_once(spawn):
    first = spawn(admin_token=None)
    token = re.search(r"slot_\w+", first.output)[0]
    first.stop()
    second = spawn(admin_token=None)
    assert "slot_" not in second.output
    assert ok(User(second, token).get("/v1/me"))["name"] == "admin"


def test_unusable_settings_are_named_and_not_echoed(run, sqlite):
    said = run("serve", admin_token="too-short", status=2).err
    assert "SEALEDLOT_ADMIN_TOKEN" in said
    assert "too-short" not in said
    assert "hunter2" not in run("migrate", database_url="mysql://me:hunter2@127.0.0.1/x", status=2).err
    assert "Cannot listen" in run("serve", "--port", sqlite.url.rpartition(":")[2], status=2).err
    assert "no database" in run("admin-token", home="elsewhere", status=2).err
