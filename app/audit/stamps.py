"""How far each log has been timestamped."""

from typing import TypedDict

from sqlalchemy import BigInteger, Column, Integer, Text, select

from app.storage.tables import TableOf, mac, metadata
from app.storage.transaction import Transaction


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


def failing_stamps(tx: Transaction) -> list[StampRow]:
    return tx.select(stamps, select(stamps).where(stamps.c.error.is_not(None)).order_by(stamps.c.log))


def awaits_stamp(tx: Transaction, log: str) -> bool:
    """Whether a milestone, such as the sealing, has no stamp yet."""
    row = tx.one(stamps, log=log)
    return row is not None and row["wanted"] > row["covered"]
