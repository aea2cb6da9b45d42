"""Connections to SQLite or PostgreSQL, set up so that a commit is on disk when it returns."""

import fcntl
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from app.core.errors import UnusableInput
from app.core.settings import Settings


class NotDurable(UnusableInput):
    """The server is set up so that a commit could be lost."""


class Database:
    writer: Engine
    reader: Engine
    _turn: AbstractContextManager[Any]

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with self._turn, self.writer.begin() as connection:
            yield connection

    def read(self) -> Connection:
        """Readers take no lock and hold no snapshot, so they never keep the writer waiting."""
        return self.reader.connect()

    def close(self) -> None:
        self.reader.dispose()
        self.writer.dispose()


class SQLite(Database):
    """One process and one writing connection: older SQLite can lose WAL commits when two write at once."""

    def __init__(self, path: Path) -> None:
        self.path = path = path.resolve()
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock_file = _hold_lock(path.with_name(path.name + ".lock"))
        path.touch(mode=0o600)
        self._turn = threading.Lock()
        self.writer = self._engine(
            "journal_mode=WAL synchronous=FULL fullfsync=ON foreign_keys=ON recursive_triggers=ON "
            "secure_delete=ON cache_size=-32000 journal_size_limit=67108864",
            pool_size=1,
            max_overflow=0,
        )
        event.listen(self.writer, "begin", lambda connection: connection.exec_driver_sql("BEGIN IMMEDIATE"))
        self.reader = self._engine("query_only=ON", pool_size=8, max_overflow=-1)

    def _engine(self, pragmas: str, **pool: int) -> Engine:
        url = URL.create("sqlite", database=str(self.path))
        engine = create_engine(url, hide_parameters=True, connect_args={"isolation_level": None}, **pool)

        @event.listens_for(engine, "connect")
        def configure(connection: Any, _: object) -> None:
            for pragma in pragmas.split():
                connection.execute(f"PRAGMA {pragma}")

        return engine

    def close(self) -> None:
        super().close()
        os.close(self._lock_file)


def _hold_lock(path: Path) -> int:
    descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise UnusableInput(
            f"Another Sealedlot process is using the database in {path.parent}. Stop it first: "
            "SQLite allows one, and PostgreSQL any number."
        ) from None
    return descriptor


class PostgreSQL(Database):
    """Any number of processes. Writers queue on the row of the log that they append to."""

    def __init__(self, url: URL) -> None:
        url = url.set(drivername="postgresql+psycopg")
        self._turn = nullcontext()
        # Under REPEATABLE READ, what is read after waiting for a lock would be stale.
        self.writer = self._engine(url, "READ COMMITTED")
        self.reader = self._engine(url, "AUTOCOMMIT")
        event.listen(self.writer, "connect", _require_durability)

    def _engine(self, url: URL, isolation: str) -> Engine:
        try:
            return create_engine(
                url,
                isolation_level=isolation,
                hide_parameters=True,
                pool_pre_ping=True,
                connect_args={"connect_timeout": 10, "client_encoding": "utf8"},
            )
        except ImportError:
            raise UnusableInput("PostgreSQL needs its driver. Install the extra `postgres`.") from None


def _require_durability(connection: Any, _: object) -> None:
    for setting in ("fsync", "synchronous_commit"):
        if connection.execute(f"SHOW {setting}").fetchone()[0] == "off":
            raise NotDurable(
                f"PostgreSQL has {setting} off, so a crash could lose an assignment that was already shown. "
                "Turn it on."
            )
    if connection.execute("SHOW server_encoding").fetchone()[0] != "UTF8":
        raise UnusableInput("The PostgreSQL database must be created with ENCODING 'UTF8'.")
    connection.rollback()


def database_url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.home / "sealedlot.db"))
    try:
        url = make_url(settings.database_url.get_secret_value())
        if url.get_backend_name() in ("postgresql", "postgres"):
            return url.set(drivername="postgresql")
        if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
            return url.set(drivername="sqlite")
    except (ArgumentError, ValueError):
        pass
    raise UnusableInput(
        "SEALEDLOT_DATABASE_URL must read postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE."
    )


def open_database(settings: Settings, *, create: bool) -> Database:
    url = database_url(settings)
    if url.drivername != "sqlite":
        return PostgreSQL(url)
    path = Path(str(url.database))
    if not (create or path.exists()):
        raise UnusableInput(f"There is no database at {path}. Check SEALEDLOT_HOME.")
    return SQLite(path)
