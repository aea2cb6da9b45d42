"""One unchanging view of the database, through a connection that cannot write."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, NullPool, Select, create_engine, event

from app.core.errors import UnusableInput
from app.core.settings import Settings
from app.storage.database import PostgreSQL, database_url
from app.storage.store import Store
from app.storage.transaction import Shared, Transaction


class Snapshot(Store):
    """A store for the features' own readers. It has no writer, and all its reads share one transaction."""

    def __init__(self, connection: Connection, shared: Shared) -> None:
        self.keyring = shared.keyring
        self.checkpoints = shared.checkpoints
        self.memo = shared.memo
        self.tx = Transaction(connection, shared)

    @contextmanager
    def read(self) -> Iterator[Transaction]:
        yield self.tx

    def stream(self, query: Select[Any]) -> Iterator[dict[str, Any]]:
        """Unchecked rows, a few at a time."""
        with self.tx.connection.execute(query, execution_options={"yield_per": 200}) as result:
            names = tuple(result.keys())
            for values in result:
                yield dict(zip(names, values, strict=True))


@contextmanager
def read_only(settings: Settings) -> Iterator[Connection]:
    """Each transaction on it is a snapshot."""
    url = database_url(settings)
    if url.drivername == "sqlite":
        with _sqlite(Path(str(url.database)).resolve()) as connection:
            yield connection
        return
    database = PostgreSQL(url)
    try:
        with database.read() as connection:
            yield connection.execution_options(isolation_level="REPEATABLE READ", postgresql_readonly=True)
    finally:
        database.close()


@contextmanager
def _sqlite(path: Path) -> Iterator[Connection]:
    if not path.is_file():
        raise UnusableInput(f"There is no database at {path}.")
    # With nobody using the file, even a reader would create a write-ahead log and leave it behind.
    written, idle = path.stat().st_mtime_ns, not path.with_name(path.name + "-wal").exists()
    uri = f"{path.as_uri()}?mode=ro" + "&immutable=1" * idle
    engine = create_engine(
        "sqlite://",
        creator=lambda: sqlite3.connect(uri, uri=True, isolation_level=None),
        poolclass=NullPool,
        hide_parameters=True,
    )
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    try:
        with engine.connect() as connection:
            yield connection
    finally:
        if idle and path.stat().st_mtime_ns != written:
            raise StartedMeanwhile


class StartedMeanwhile(Exception):
    """The file was read without locks and then changed, so what was read proves nothing."""
