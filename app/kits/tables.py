from typing import Literal, TypedDict

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary, Text

from app.storage.tables import TableOf, mac, metadata

Status = Literal["available", "dispensed", "damaged", "expired"]


class ShelfRow(TypedDict):
    """The usable kits at one site, or at the depot (""), in one ciphertext. With a row for each kit, a reader
    would see which were sent together and who got them, and so which participants share an arm.
    """

    trial: str
    site: str
    sealed: bytes


shelves: TableOf[ShelfRow] = TableOf(
    "shelves",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("site", Text, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
    mac(),
)


class SpentKitsRow(TypedDict):
    """Append-only. The kits that left a shelf for good with the log entry `seq`."""

    trial: str
    seq: int
    site: str
    status: Status
    number: str | None
    sealed: bytes
    recovered: int | None  # 1 where a receipt says so, after a restore


spent_kits: TableOf[SpentKitsRow] = TableOf(
    "spent_kits",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("site", Text, primary_key=True),
    Column("status", Text, nullable=False),
    Column("number", Text),
    Column("sealed", LargeBinary, nullable=False),
    Column("recovered", Integer),
    mac(),
)
