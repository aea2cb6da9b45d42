"""Connections to SQLite or PostgreSQL, set up so that a commit is on disk when it returns."""

import fcntl
import os
import sqlite3
import ssl
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError
from sqlalchemy.exc import TimeoutError as WaitedTooLong

from app.core.errors import UnusableInput
from app.core.settings import Settings

# How long the service waits, in seconds. Together they keep every answer within 30.
LOCK_SECONDS = 10  # for a lock or a free connection
REPLY_SECONDS = 12  # for PostgreSQL's answer to one statement
CONNECT_SECONDS = 5
# How long PostgreSQL lets a writer lie idle, so that a host that dies does not keep its locks.
IDLE_SECONDS = 120
# In place of all these, for migrations and the host's commands, which go through whole tables.
PATIENT_SECONDS = 1800

OLDEST_SQLITE = (3, 24)
DURABILITY_SETTINGS = ("fsync", "synchronous_commit", "full_page_writes")


class NotDurable(UnusableInput):
    """The server is set up so that a commit could be lost."""


class Database:
    """It is patient until the service calls `bound_waits`."""

    writer: Engine
    reader: Engine
    _is_patient = True

    def bound_waits(self) -> None:
        self._is_patient = False

    def _limit(self, seconds: float) -> float:
        return PATIENT_SECONDS if self._is_patient else seconds

    def write(self) -> AbstractContextManager[Connection]:
        """A transaction, which commits when the block ends without an error."""
        raise NotImplementedError

    def read(self) -> Connection:
        """Readers take no lock and hold no snapshot, so they never keep the writer waiting."""
        return self.reader.connect()

    def close(self) -> None:
        self.reader.dispose()
        self.writer.dispose()


class SQLite(Database):
    """One process and one writing connection: older SQLite can lose WAL commits when two write at once."""

    def __init__(self, path: Path) -> None:
        if sqlite3.sqlite_version_info < OLDEST_SQLITE:
            raise UnusableInput(f"This Python has SQLite {sqlite3.sqlite_version}, and 3.24 is needed.")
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

    @contextmanager
    def write(self) -> Iterator[Connection]:
        if not self._turn.acquire(timeout=self._limit(LOCK_SECONDS)):
            raise WaitedTooLong
        try:
            with self.writer.begin() as connection:
                yield connection
        finally:
            self._turn.release()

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
    """Any number of processes. Writers queue on the row of the log that they append to.

    Nothing lasts beyond a transaction, neither a setting nor a prepared statement, so a pooler may stand
    between.
    """

    def __init__(self, url: URL) -> None:
        url = _with_trusted_roots(url.set(drivername="postgresql+psycopg"))
        # Under REPEATABLE READ, what is read after waiting for a lock would be stale.
        self.writer = self._engine(url, "READ COMMITTED")
        self.reader = self._engine(url, "AUTOCOMMIT")

    def _engine(self, url: URL, isolation: str) -> Engine:
        try:
            from app.storage.impatient import ImpatientConnection
        except ImportError:
            raise UnusableInput("PostgreSQL needs its driver. Install the extra `postgres`.") from None
        engine = create_engine(
            url,
            isolation_level=isolation,
            hide_parameters=True,
            pool_pre_ping=True,
            pool_timeout=LOCK_SECONDS,
            connect_args={
                "connect_timeout": CONNECT_SECONDS,
                "client_encoding": "utf8",
                "prepare_threshold": None,
                "fallback_application_name": APPLICATION_NAME,
            },
        )

        @event.listens_for(engine, "do_connect")
        def connect(_: object, __: object, arguments: list[Any], options: dict[str, Any]) -> Any:
            connection = ImpatientConnection.connect(*arguments, **options)
            connection.limit = lambda: self._limit(REPLY_SECONDS)
            return connection

        return engine

    @contextmanager
    def write(self) -> Iterator[Connection]:
        limits = (f"{self._limit(LOCK_SECONDS)}s", f"{self._limit(IDLE_SECONDS)}s")
        with self.writer.begin() as connection:
            found = connection.exec_driver_sql(_BEGINNING, limits).mappings().one()
            for setting in DURABILITY_SETTINGS:
                if found[setting] == "off":
                    raise NotDurable(
                        f"PostgreSQL has {setting} off, so a crash could lose an assignment that was already "
                        "shown. Turn it on."
                    )
            if found["server_encoding"] != "UTF8":
                raise UnusableInput("The PostgreSQL database must be created with ENCODING 'UTF8'.")
            yield connection


APPLICATION_NAME = "sealedlot"
_BEGINNING = """
    SELECT set_config('lock_timeout', %s, true), set_config('idle_in_transaction_session_timeout', %s, true),
        current_setting('fsync') AS fsync, current_setting('synchronous_commit') AS synchronous_commit,
        current_setting('full_page_writes') AS full_page_writes,
        current_setting('server_encoding') AS server_encoding
"""


def _with_trusted_roots(url: URL) -> URL:
    """With the system's certificates, where `verify-full` is asked for and libpq would find none."""
    verifies = url.query.get("sslmode", os.environ.get("PGSSLMODE")) == "verify-full"
    has_roots = "sslrootcert" in url.query or "PGSSLROOTCERT" in os.environ
    if not verifies or has_roots or os.path.exists(os.path.expanduser("~/.postgresql/root.crt")):  # noqa: PTH110, PTH111
        return url
    return url.update_query_dict({"sslrootcert": ssl.get_default_verify_paths().cafile or "system"})


def database_url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.home / "sealedlot.db"))
    return parse_url(settings.database_url.get_secret_value(), "SEALEDLOT_DATABASE_URL")


def parse_url(text: str, name: str) -> URL:
    try:
        url = make_url(text)
        if "@" in (url.host or ""):
            raise UnusableInput(f"{name} has an @ in its password. Write that as %40.")
        if url.get_backend_name() in ("postgresql", "postgres"):
            return url.set(drivername="postgresql")
        if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
            return url.set(drivername="sqlite")
    except (ArgumentError, ValueError):
        pass
    raise UnusableInput(f"{name} must read postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE.")


def open_database(settings: Settings, *, create: bool) -> Database:
    return open_url(database_url(settings), create=create)


def open_url(url: URL, *, create: bool) -> Database:
    if url.drivername != "sqlite":
        return PostgreSQL(url)
    path = Path(str(url.database))
    if not (create or path.exists()):
        raise UnusableInput(f"There is no database at {path}. Check SEALEDLOT_HOME.")
    return SQLite(path)


def cause_of(error: Exception) -> str:
    """For the host's commands.

    A driver's message can quote a stored value after its first line or this phrase.
    """
    return str(getattr(error, "orig", error)).partition("\n")[0].partition(" with text")[0]
