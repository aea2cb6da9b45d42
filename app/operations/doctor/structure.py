"""The database's version, tables, triggers and durability. None of this needs the key."""

import io
from functools import cache

from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.operations import Operations
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, NullPool, create_engine

from app.core.text import quoted
from app.operations.all_tables import metadata
from app.operations.doctor.findings import Report
from app.storage.database import DURABILITY_SETTINGS
from app.storage.marks import Mark
from app.storage.schema import alembic_config, append_only, migrate

REPAIR = (
    "Find out who changed it. Have the tables' owner put it back as `sealedlot migrate` makes it in an empty "
    "database, or restore a backup."
)
SQLITE_TRIGGERS = "SELECT name, tbl_name, sql FROM sqlite_master WHERE type = 'trigger'"
# 58 is BEFORE DELETE OR UPDATE OR TRUNCATE, FOR EACH STATEMENT.
POSTGRESQL_TRIGGERS = """
    SELECT tgname, relname, tgenabled = 'A', tgtype = 58 AND tgqual IS NULL AND tgattr = '', prosrc
    FROM pg_trigger JOIN pg_class ON pg_class.oid = tgrelid JOIN pg_proc ON pg_proc.oid = tgfoid
    WHERE NOT tgisinternal AND pg_table_is_visible(tgrelid)
"""
UNLOGGED = (
    "SELECT relname FROM pg_class WHERE relkind = 'r' AND relpersistence = 'u' AND pg_table_is_visible(oid)"
)


def check_version(report: Report, connection: Connection) -> bool:
    """Whether the other checks can read this database."""
    scripts = ScriptDirectory.from_config(alembic_config(connection))
    found = MigrationContext.configure(connection).get_current_heads()
    if set(found) == set(scripts.get_heads()):
        return True
    if found and (mark := Mark.parse(found[0])):
        problem = mark.cause
        advice = mark.advice
    elif not found:
        problem = "The database is empty, or is not Sealedlot's."
        advice = (
            "Check SEALEDLOT_DATABASE_URL and SEALEDLOT_HOME. For a new service, run `sealedlot migrate`."
        )
    elif set(found) <= {script.revision for script in scripts.walk_revisions()}:
        problem, advice = (
            "The database is older than this program.",
            "Back it up, then run `sealedlot migrate`.",
        )
    else:
        problem, advice = "The database is from a newer Sealedlot.", "Upgrade this program."
    report.add("migrations", "database", problem, advice)
    return False


def check_tables(report: Report, connection: Connection) -> None:
    """The unique constraints back the lock up, and an unknown table is one whose rows nobody checks."""
    for difference in compare_metadata(MigrationContext.configure(connection), metadata):
        kind, *parts = difference[0] if isinstance(difference, list) else difference
        names = [part if isinstance(part, str) else getattr(part, "name", None) for part in parts]
        verb, _, thing = kind.partition("_")
        fault = {"add": "missing", "remove": "not Sealedlot's"}.get(verb, "altered")
        name = quoted(".".join(filter(None, names)))
        report.add("tables", "database", f"The {thing} {name} is {fault}.", REPAIR)


@cache
def _genuine_triggers() -> dict[tuple[str, str], str]:
    """The migrations alone say which tables are append-only, so they are run on a database in memory."""
    with create_engine("sqlite://", poolclass=NullPool).begin() as model:
        migrate(model)
        return _sqlite_triggers(model)


def check_triggers(report: Report, connection: Connection) -> None:
    wanted = _genuine_triggers()
    if connection.dialect.name == "sqlite":
        found = _sqlite_triggers(connection)
    else:
        wanted = {(f"{table}_append_only", table): "sound" for _, table in wanted}
        found = _postgresql_triggers(connection)
    for key in sorted(wanted.keys() | found.keys()):
        if key not in found or key not in wanted:
            fault = "missing" if key in wanted else "not Sealedlot's"
        elif found[key] != wanted[key]:
            fault = "not set to ENABLE ALWAYS" if found[key] == "off" else "altered"
        else:
            continue
        report.add("triggers", key[1], f"The trigger {quoted(key[0])} is {fault}.", REPAIR)


def _sqlite_triggers(connection: Connection) -> dict[tuple[str, str], str]:
    return {(name, table): sql for name, table, sql in connection.exec_driver_sql(SQLITE_TRIGGERS)}


def _postgresql_triggers(connection: Connection) -> dict[tuple[str, str], str]:
    script = io.StringIO()
    offline = MigrationContext.configure(
        dialect_name="postgresql", opts={"as_sql": True, "output_buffer": script}
    )
    with Operations.context(offline):
        append_only("any")
    genuine = script.getvalue().split("$$")[1]
    return {
        (name, table): "altered" if not whole or body != genuine else "sound" if always else "off"
        for name, table, always, whole, body in connection.exec_driver_sql(POSTGRESQL_TRIGGERS)
    }


def check_durability(report: Report, connection: Connection) -> None:
    if connection.dialect.name == "sqlite":
        # SQLite's settings are the connection's own, and the service sets them each time. The file can rot.
        if connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar() != "ok":
            advice = "Stop the service, check the disk, restore a backup, and run `sealedlot recover`."
            report.add("durability", "database", "The file fails SQLite's integrity check.", advice)
        return
    for setting in DURABILITY_SETTINGS:
        if connection.exec_driver_sql(f"SHOW {setting}").scalar() == "off":
            problem = f"{setting} is off, so a crash could lose an assignment that was already shown."
            report.add(
                "durability", "database", problem, "Turn it on, for the server, the database and the role."
            )
    for table in connection.exec_driver_sql(UNLOGGED).scalars():
        if table in metadata.tables:
            report.add("durability", table, "The table is unlogged.", f"Run ALTER TABLE {table} SET LOGGED.")
