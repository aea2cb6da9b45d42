"""Moving a stopped service to another database. At no moment can both be served."""

import itertools
import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import URL, Connection, MetaData, Table, func, inspect, select, text
from sqlalchemy.exc import SQLAlchemyError

from app.access.models import HOST
from app.audit.log import Log, lock_log
from app.audit.tables import entries
from app.core.errors import UnusableInput
from app.core.settings import Settings
from app.core.text import listed
from app.operations.all_tables import metadata
from app.operations.doctor.examination import run_checks
from app.operations.doctor.findings import Report
from app.operations.startup import MOVE, STARTUP_LOCK, open_store
from app.proof.events import SERVICE_LOG
from app.proof.events.logs import DatabaseCopied
from app.storage.checkpoints import CheckpointStore
from app.storage.database import APPLICATION_NAME, Database, cause_of, open_database, open_url, parse_url
from app.storage.marks import Mark, read_version, write_version
from app.storage.schema import migrate
from app.storage.transaction import Shared, Transaction
from app.vault.keys import unlock_keyring

ROWS_AT_ONCE = 500
# Findings of these checks are about the host, and are the same with either database.
OF_THE_HOST = ("key", "checkpoints", "timestamps")

_OTHER_SESSIONS = text(
    "SELECT count(*) FROM pg_stat_activity "
    "WHERE datname = current_database() AND application_name = :name AND pid <> pg_backend_pid()"
)
_MAY_CREATE = text("SELECT has_schema_privilege(current_schema(), 'CREATE')")


@dataclass
class Copied:
    rows: int | None = None  # None where an earlier run had copied them
    warnings: list[str] = field(default_factory=list)


def copy_database(settings: Settings, url: str) -> Copied:
    """After a crash at any step, running it again finishes the job."""
    target_url = parse_url(url, "The URL")
    with _explaining_failures():
        with _both(settings, target_url) as (source, target), source.write() as old, target.write() as new:
            _require_stopped(old)
            mark = Mark.parse(read_version(old))
            is_moved = mark is not None and mark.kind == "moved"
            if not is_moved:
                _require_usable(new, old)
        if not is_moved:
            # As any start does, this migrates, and looks for a restore.
            open_store(settings, create=False)[0].close()
        with _both(settings, target_url) as (source, target):
            return _move(settings, source, target)


@contextmanager
def _both(settings: Settings, target_url: URL) -> Iterator[tuple[Database, Database]]:
    with (
        closing(open_database(settings, create=False)) as source,
        closing(open_url(target_url, create=True)) as target,
    ):
        yield source, target


def _move(settings: Settings, source: Database, target: Database) -> Copied:
    copied = Copied()
    with source.write() as old:
        _lock_out_services(old)
        _require_stopped(old)
        mark = Mark.parse(read_version(old))
        if mark is None:
            mark = Mark("moved", read_version(old), secrets.token_hex(6))
            # 1. Copy and check. A crash in here leaves the new database as it was.
            with target.write() as new:
                _lock_out_services(new)
                _require_usable(new, old)
                _clear(new)
                migrate(new)
                copied.rows = sum(_copy_table(table, old, new) for table in metadata.sorted_tables)
                with _as_service(settings, new) as tx, lock_log(tx, SERVICE_LOG) as log:
                    log.append(DatabaseCopied(engine=new.dialect.name, copy_id=mark.copy), HOST)
                copied.warnings = _check(settings, new)
                write_version(new, replace(mark, kind="copying"))
            # 2. Mark the old one. After a crash before this it still serves, and the copy never does.
            write_version(old, mark)
    # 3. Open the new one. After a crash before this, neither serves until the command is run again.
    with target.write() as new:
        if not _is_copy(new, mark):
            raise UnusableInput(f"{mark.cause} It is not copied twice. {mark.advice}")
        _keep_the_move(settings, new)
        if Mark.parse(read_version(new)) == replace(mark, kind="copying"):
            write_version(new, mark.version)
    return copied


def _is_copy(new: Connection, mark: Mark) -> bool:
    if not inspect(new).has_table(entries.name):
        return False
    lines = new.scalars(select(entries.c.line).where(entries.c.log == SERVICE_LOG)).all()
    return any(f'"copy_id":"{mark.copy}"'.encode() in line for line in lines)


def _keep_the_move(settings: Settings, new: Connection) -> None:
    """Outside both databases, so that a backup from before the move is known for one."""
    with _as_service(settings, new) as tx:
        log = Log(tx, SERVICE_LOG, recovering=True)
        tx.checkpoints.facts.keep(SERVICE_LOG, MOVE, {"size": log.head.size, "hash": log.head.hash.hex()})
        tx.checkpoints.note(log.head, log.abandoned)


@contextmanager
def _explaining_failures() -> Iterator[None]:
    try:
        yield
    except SQLAlchemyError as error:
        raise UnusableInput(
            f"The copy was not finished: {cause_of(error).rstrip('.')}. Mend that, and run this again."
        ) from None


def _lock_out_services(connection: Connection) -> None:
    """Until the transaction ends. On SQLite, the lock file does that."""
    if connection.dialect.name != "postgresql":
        return
    if not connection.scalar(select(func.pg_try_advisory_xact_lock(STARTUP_LOCK))):
        raise UnusableInput("One of the two databases is in use by a start or a copy, or they are one.")


def _require_stopped(old: Connection) -> None:
    if old.dialect.name == "postgresql" and old.scalar(_OTHER_SESSIONS, {"name": APPLICATION_NAME}):
        raise UnusableInput(
            "Another Sealedlot process is using the database. Stop it first, on every host. A pooler such "
            "as PgBouncer keeps its connections, so restart that too."
        )


def _require_usable(new: Connection, old: Connection) -> None:
    """It must be empty, or an unfinished copy of this very service."""
    if new.dialect.name == "postgresql" and not new.scalar(_MAY_CREATE):
        raise UnusableInput("This role may create no table there. Give the URL of the database's owner.")
    if not (names := inspect(new).get_table_names()):
        return
    mark = Mark.parse(read_version(new))
    first_entry = select(entries.c.line).where(entries.c.log == SERVICE_LOG, entries.c.seq == 1)
    if mark is None or mark.kind != "copying" or new.scalar(first_entry) != old.scalar(first_entry):
        raise UnusableInput(
            f"The new database is not empty: it has {listed(sorted(names), 4)}. "
            "Create a fresh one, and neither migrate nor serve it first."
        )


def _clear(new: Connection) -> None:
    found = MetaData()
    found.reflect(new, only=lambda name, _: name in metadata.tables or name == "alembic_version")
    found.drop_all(new)


def _copy_table(table: Table, old: Connection, new: Connection) -> int:
    """Rows go as they are stored, so their authentication codes and ciphertexts stay good."""
    columns = ", ".join(f'"{name}"' for name in table.columns.keys())  # noqa: SIM118
    stored = old.exec_driver_sql(
        f"SELECT {columns} FROM {table.name}", execution_options={"yield_per": ROWS_AT_ONCE}
    )
    if new.dialect.name == "postgresql":
        _copy_into_postgresql(f"COPY {table.name} ({columns}) FROM STDIN", stored, new)
    else:
        insert = f"INSERT INTO {table.name} ({columns}) VALUES ({', '.join('?' * len(table.columns))})"
        rows = map(tuple, stored)
        while some := list(itertools.islice(rows, ROWS_AT_ONCE)):
            new.exec_driver_sql(insert, some)
    count = select(func.count()).select_from(table)
    if (copied := new.scalar(count) or 0) != old.scalar(count):
        raise UnusableInput(f"The table {table.name} did not arrive whole. Nothing was changed.")
    return copied


def _copy_into_postgresql(statement: str, rows: Any, new: Connection) -> None:
    import psycopg

    driver: Any = new.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            for row in rows:
                copy.write_row(tuple(row))
    except psycopg.Error as error:
        # Its message could quote a row.
        raise UnusableInput(
            f"PostgreSQL did not take the table {statement.split()[1]} ({type(error).__name__}). "
            "Nothing was changed. Run `sealedlot doctor`."
        ) from None


@contextmanager
def _as_service(settings: Settings, connection: Connection) -> Iterator[Transaction]:
    """It keeps no checkpoint by itself, since the copy may yet be given up."""
    keyring = unlock_keyring(connection, settings)
    with closing(CheckpointStore(settings.checkpoint_path, keyring.signer)) as checkpoints:
        yield Transaction(connection, Shared(keyring, checkpoints))


def _check(settings: Settings, new: Connection) -> list[str]:
    """Refuse a copy in which doctor finds damage. Returns its other findings."""
    report = Report()
    run_checks(report, new, settings, in_use=False)
    said = {finding: f"{finding.check} ({finding.where}): {finding.problem}" for finding in report.findings}
    damage = [sentence for finding, sentence in said.items() if finding.check not in OF_THE_HOST]
    if damage:
        raise UnusableInput(
            f"The copy fails doctor's checks, so nothing was changed. {' '.join(damage[:3])} "
            "Run `sealedlot doctor` on the old database."
        )
    return list(said.values())
