"""Copies of an SQLite database. The master key and the kept checkpoints are never in one."""

import sqlite3
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection, NullPool, create_engine

from app.core.errors import UnusableInput
from app.core.settings import Settings
from app.storage.database import SQLite, database_url
from app.storage.files import sync
from app.storage.marks import Mark, require_unmarked
from app.vault.keys import require_master_key

RESTORED = 1


def _database_path(settings: Settings, tool: str) -> Path:
    url = database_url(settings)
    if url.drivername != "sqlite":
        raise UnusableInput(f"This command is for SQLite. For PostgreSQL, use {tool}.")
    return Path(str(url.database)).resolve()


def _copy(source: Path, target: Path) -> None:
    """One consistent state, even while the service writes. Read-only, so it is no second writer."""
    if not source.is_file():
        raise UnusableInput(f"There is no database at {source}.")
    target.touch(mode=0o600)
    try:
        with (
            closing(sqlite3.connect(f"{source.resolve().as_uri()}?mode=ro", uri=True)) as original,
            closing(sqlite3.connect(target)) as copy,
        ):
            original.backup(copy)
            copy.execute("PRAGMA journal_mode=DELETE")
            copy.execute("SELECT name FROM keys")
            if (found := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(found)
    except sqlite3.Error as error:
        raise UnusableInput(f"{source} cannot be copied as a sound Sealedlot database: {error}.") from None
    sync(target)


def back_up(settings: Settings, target: Path) -> None:
    source = _database_path(settings, "pg_dump")
    if target.exists():
        raise UnusableInput(f"{target} exists. A backup never replaces a file.")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".sealedlot-") as folder:
        _copy(source, Path(folder, "copy"))
        Path(folder, "copy").replace(target)
    sync(target.parent)


def restore(settings: Settings, backup: Path, *, force: bool = False) -> Path | None:
    """Returns the folder in which the database that was there is kept, if there was one."""
    path = _database_path(settings, "pg_restore")
    # Opening it takes the lock file, which a running service holds.
    with closing(SQLite(path)), tempfile.TemporaryDirectory(dir=path.parent, prefix=".sealedlot-") as folder:
        if not force and _has_moved(path):
            raise UnusableInput(
                f"The service has moved from {path} to another database. "
                "Restore there, or if that one is gone for good, add --force."
            )
        _copy(backup, copy := Path(folder, "copy"))
        with create_engine(
            "sqlite://", creator=lambda: sqlite3.connect(copy), poolclass=NullPool
        ).connect() as opened:
            require_unmarked(opened)
            require_master_key(opened, settings)
        # The mark lies in the file itself, so no crash can leave a restored database without it.
        with closing(sqlite3.connect(copy)) as marking:
            marking.execute(f"PRAGMA user_version = {RESTORED}")
        aside = _set_aside(path)
        copy.replace(path)
        sync(path.parent)
    return aside


def _has_moved(path: Path) -> bool:
    """A file that cannot be read is just what a restore is for."""
    uri = f"{path.as_uri()}?mode=ro&immutable=1"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as database:
            versions = database.execute("SELECT version_num FROM alembic_version").fetchall()
    except sqlite3.Error:
        return False
    return any((mark := Mark.parse(str(version))) and mark.kind == "moved" for (version,) in versions)


def take_restored_mark(connection: Connection) -> bool:
    """Whether the database was restored since it was last opened.

    The mark goes when the transaction commits.
    """
    if connection.dialect.name != "sqlite":
        return False
    if connection.exec_driver_sql("PRAGMA user_version").scalar() != RESTORED:
        return False
    connection.exec_driver_sql("PRAGMA user_version = 0")
    return True


def _set_aside(path: Path) -> Path | None:
    """The old write-ahead log must not be applied to the restored file, so it moves too, and first."""
    files = [file for ending in ("-wal", "-shm") if (file := path.with_name(path.name + ending)).exists()]
    if not files and not path.stat().st_size:
        return None
    aside = path.with_name(f"before-restore-{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}")
    aside.mkdir(mode=0o700)
    # Linked and not moved: with no database at all, a start after a crash would make a new one.
    (aside / path.name).hardlink_to(path)
    for file in files:
        file.replace(aside / file.name)
    return aside
