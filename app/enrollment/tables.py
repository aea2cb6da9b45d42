from typing import TypedDict

from sqlalchemy import BigInteger, Column, ForeignKey, LargeBinary, Text, UniqueConstraint

from app.storage.tables import TableOf, mac, metadata


class EnrollmentRow(TypedDict):
    """Append-only. The keys are folded ids; the unique constraints back the trial's lock up."""

    trial: str
    seq: int
    participant_key: str
    number_key: str
    list: str | None
    slot: int | None
    participant: str
    number: str
    site: str
    enrolled_at: str
    record: bytes
    # The entry that the receipt names. Where a restore lost it, `recovered` is the hash of the new one.
    entry_hash: bytes
    recovered: bytes | None


enrollments: TableOf[EnrollmentRow] = TableOf(
    "enrollments",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("participant_key", Text, nullable=False),
    Column("number_key", Text, nullable=False),
    Column("list", Text),
    Column("slot", BigInteger),
    Column("participant", Text, nullable=False),
    Column("number", Text, nullable=False),
    Column("site", Text, nullable=False),
    Column("enrolled_at", Text, nullable=False),
    Column("record", LargeBinary, nullable=False),
    Column("entry_hash", LargeBinary, nullable=False),
    Column("recovered", LargeBinary),
    mac(),
    UniqueConstraint("trial", "participant_key"),
    UniqueConstraint("trial", "number_key"),
    UniqueConstraint("trial", "list", "slot"),
)


class TallyRow(TypedDict):
    """Running counts, so that no enrollment has to count rows."""

    trial: str
    name: str
    count: int


tallies: TableOf[TallyRow] = TableOf(
    "tallies",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("count", BigInteger, nullable=False),
    mac(),
)


class CorrectionRow(TypedDict):
    """Append-only and encrypted: what was recorded later about an enrollment, a new kit included."""

    trial: str
    number: str
    seq: int
    sealed: bytes


corrections: TableOf[CorrectionRow] = TableOf(
    "corrections",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("number", Text, primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
    mac(),
)


class AliasRow(TypedDict):
    """Append-only. The ids that corrections gave, none of which can be enrolled again."""

    trial: str
    participant_key: str
    number: str


aliases: TableOf[AliasRow] = TableOf(
    "aliases",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("participant_key", Text, primary_key=True),
    Column("number", Text, nullable=False),
    mac(),
)


class UnblindingRow(TypedDict):
    """Append-only. It holds no arm."""

    trial: str
    seq: int
    participant: str
    number: str
    site: str
    unblinded_by: str
    unblinded_at: str


unblindings: TableOf[UnblindingRow] = TableOf(
    "unblindings",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("participant", Text, nullable=False),
    Column("number", Text, nullable=False),
    Column("site", Text, nullable=False),
    Column("unblinded_by", Text, nullable=False),
    Column("unblinded_at", Text, nullable=False),
    mac(),
)
