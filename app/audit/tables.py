from typing import TypedDict

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary, Text

from app.storage.tables import TableOf, mac, metadata


class LogRow(TypedDict):
    """A log's head. Its row is also the lock that every writer to that trial takes."""

    name: str
    size: int
    hash: bytes
    # The last hash of the history that the latest recovery gave up.
    abandoned: bytes | None
    history: str | None  # see `History`
    held: int | None  # 1 from a restore that nothing proves whole, until the recovery
    format: int | None  # of its exports, unless that is 1


logs: TableOf[LogRow] = TableOf(
    "logs",
    metadata,
    Column("name", Text, primary_key=True),
    Column("size", BigInteger, nullable=False),
    Column("hash", LargeBinary, nullable=False),
    Column("abandoned", LargeBinary),
    Column("history", Text),
    Column("held", Integer),
    Column("format", Integer),
    mac(),
)


class EntryRow(TypedDict):
    """Append-only. `line` is the very bytes that were hashed."""

    log: str
    seq: int
    line: bytes


entries: TableOf[EntryRow] = TableOf(
    "entries",
    metadata,
    Column("log", Text, ForeignKey("logs.name"), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("line", LargeBinary, nullable=False),
)


class NoteRow(TypedDict):
    """Free text, encrypted and outside the chain, so that it can be redacted."""

    log: str
    seq: int
    sealed: bytes


notes: TableOf[NoteRow] = TableOf(
    "notes",
    metadata,
    Column("log", Text, ForeignKey("logs.name"), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
)


class StampRow(TypedDict):
    """When a log is next stamped. The stamps themselves are in the log, whose lock guards this row."""

    log: str
    wanted: int  # The log is stamped at once, until this entry is covered.
    covered: int  # The log's size up to which there is nothing to stamp.
    stamped_at: str | None
    held_until: str  # A worker has the lease until then, or is resting after a failure.
    failures: int  # in a row
    error: str | None


stamps: TableOf[StampRow] = TableOf(
    "timestamps",
    metadata,
    Column("log", Text, primary_key=True),
    Column("wanted", BigInteger, nullable=False),
    Column("covered", BigInteger, nullable=False),
    Column("stamped_at", Text),
    Column("held_until", Text, nullable=False),
    Column("failures", Integer, nullable=False),
    Column("error", Text),
    mac(),
)
