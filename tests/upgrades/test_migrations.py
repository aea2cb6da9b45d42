"""No migration loses a trigger, or a row of history."""

import pytest
from alembic import command
from alembic.migration import MigrationContext
from alembic.operations import Operations
from alembic.script import ScriptDirectory
from sqlalchemy.exc import DBAPIError

from app.storage.schema import alembic_config
from tests.support.client import WHY, ok
from tests.upgrades.fixture import unpack

# Each with one of its columns.
APPEND_ONLY = {"entries": "log"} | dict.fromkeys(
    ("documents", "pages", "enrollments", "corrections", "aliases", "spent_kits", "unblindings"), "trial"
)


def unguarded(service):
    """The changes to history that no trigger stops. Each is rolled back."""
    found = []
    for table, column in APPEND_ONLY.items():
        wipe = (
            f"TRUNCATE {table} CASCADE"
            if service.on_postgres
            else f"REPLACE INTO {table} SELECT * FROM {table}"
        )
        for statement in (f"UPDATE {table} SET {column} = {column}", f"DELETE FROM {table}", wipe):
            with service.outside() as connection:
                if service.on_postgres:
                    # Only a trigger that is enabled ALWAYS fires for a replica.
                    connection.exec_driver_sql("SET session_replication_role = replica")
                try:
                    connection.exec_driver_sql(statement)
                    found.append(statement)
                except DBAPIError as error:
                    assert f"{table} is append-only" in str(error.orig)
                connection.rollback()
    return found


def sizes(service):
    return [service.sql(f"SELECT count(*) AS size FROM {table}") for table in APPEND_ONLY]


def test_the_triggers_and_the_history_survive_every_migration(tmp_path, database_url):
    service = unpack(tmp_path / "home", database_url)
    before = sizes(service)
    for script in reversed(list(ScriptDirectory.from_config(alembic_config(None)).walk_revisions())):
        with service.outside() as connection:
            command.upgrade(alembic_config(connection), script.revision)
        assert (unguarded(service), sizes(service)) == ([], before), script.revision


def test_a_table_rebuild_that_drops_its_triggers_is_noticed(tmp_path, database_url):
    service = unpack(tmp_path / "home", database_url)
    with service.outside() as connection:
        operations = Operations(MigrationContext.configure(connection))
        with operations.batch_alter_table("unblindings", recreate="always") as table:
            table.alter_column("site", nullable=True)
    assert [statement.split()[0] for statement in unguarded(service)][:2] == ["UPDATE", "DELETE"]


def test_amendments_are_append_only_too(service):
    ok(service.trial().statistician.post("/amendments", WHY | {"retire_lists": True}))
    with pytest.raises(DBAPIError, match="append-only"):
        service.sql("DELETE FROM amendments")
