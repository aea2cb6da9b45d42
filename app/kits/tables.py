from typing import Literal, TypedDict

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary, Text

from app.storage.tables import TableOf, mac, metadata

Status = Literal["available", "dispensed", "damaged", "expired", "in_transit", "quarantined", "missing"]


class ShelfRow(TypedDict):
    """The unspent kits of one site, or of the depot (""), in one ciphertext.

    With a row for each kit, a reader would see which were sent together and who got them, and so which
    participants share an arm.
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
    count: int | None  # None in a row of format 1, whose kits `kit_index` lacks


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
    Column("count", Integer),
    mac(),
)


class KitIndexRow(TypedDict):
    """Append-only. Finds a spent kit by a keyed hash of its code, which occurs in no other table.

    `seq` is the entry that spent it, or a later one that names it too.
    """

    trial: str
    code: str
    seq: int
    number: str | None


kit_index: TableOf[KitIndexRow] = TableOf(
    "kit_index",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("code", Text, primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("number", Text),
    mac(),
)


class KitMoveRow(TypedDict):
    """Append-only. The kits that the log entry `seq` moved or changed, as they were before it."""

    trial: str
    seq: int
    sealed: bytes


kit_moves: TableOf[KitMoveRow] = TableOf(
    "kit_moves",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
    mac(),
)


class OrderRow(TypedDict):
    """A parcel for a site. Its kits are encrypted, each with its status on arrival once there is one."""

    trial: str
    id: str
    seq: int
    site: str
    ordered_at: str
    ordered_by: str | None  # None for an automatic one
    received_at: str | None
    received_by: str | None
    sealed: bytes


kit_orders: TableOf[OrderRow] = TableOf(
    "kit_orders",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("id", Text, primary_key=True),
    Column("seq", BigInteger, nullable=False),
    Column("site", Text, nullable=False),
    Column("ordered_at", Text, nullable=False),
    Column("ordered_by", Text),
    Column("received_at", Text),
    Column("received_by", Text),
    Column("sealed", LargeBinary, nullable=False),
    mac(),
)
