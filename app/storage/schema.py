"""Runs the migrations, and gives them the triggers that keep a table append-only."""

from pathlib import Path

from alembic import command, op
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection

from app.core.errors import UnusableInput


def alembic_config(connection: Connection) -> Config:
    package = Path(__file__).parents[1]
    shipped = package / "_migrations"
    config = Config(attributes={"connection": connection})
    location = shipped if shipped.exists() else package.parent / "migrations"
    config.set_main_option("script_location", str(location).replace("%", "%%"))
    return config


def migrate(connection: Connection) -> None:
    try:
        command.upgrade(alembic_config(connection), "head")
    except CommandError as error:
        raise UnusableInput(f"The database is from a newer Sealedlot. Upgrade this one. ({error})") from None


def append_only(table: str, *unique: str) -> None:
    """For migrations. `unique` names each unique key's columns, such as "log, seq".

    Alembic's rebuild of an SQLite table drops its triggers silently, so call this again after one.
    """
    message = f"'{table} is append-only'"
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            "CREATE OR REPLACE FUNCTION append_only() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only'; END $$"
        )
        op.execute(
            f"CREATE TRIGGER {table}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION append_only()"
        )
        # Otherwise setting session_replication_role would switch the trigger off.
        op.execute(f"ALTER TABLE {table} ENABLE ALWAYS TRIGGER {table}_append_only")
        return
    refuse = f"BEGIN SELECT RAISE(ABORT, {message}); END"
    op.execute(f"CREATE TRIGGER {table}_no_update BEFORE UPDATE ON {table} {refuse}")
    op.execute(f"CREATE TRIGGER {table}_no_delete BEFORE DELETE ON {table} {refuse}")
    # REPLACE deletes without firing a trigger, on any connection that has recursive_triggers off.
    matches = (" AND ".join(f"{c} = NEW.{c}" for c in key.split(", ")) for key in ("rowid", *unique))
    taken = " OR ".join(f"EXISTS (SELECT 1 FROM {table} WHERE {match})" for match in matches)
    op.execute(f"CREATE TRIGGER {table}_no_replace BEFORE INSERT ON {table} WHEN {taken} {refuse}")
