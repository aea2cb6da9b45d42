from typing import TypedDict

from sqlalchemy import BigInteger, Column, ForeignKey, Index, LargeBinary, Text, UniqueConstraint, text

from app.storage.tables import TableOf, mac, metadata

HAS_PERSON = text("person IS NOT NULL")
# How `list` starts in a row that a receipt brought back, or that is a group's member.
# No real list's name starts with #.
RECOVERED = "#recovered/"
SUPERSEDED = "#superseded/"
MEMBER = "#member/"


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
    # The participant's folded id, in any assignment but the one whose `participant_key` is just that.
    person: str | None
    # The number that a recovered enrollment was given, where someone else has that one now.
    given_as: str | None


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
    Column("person", Text),
    Column("given_as", Text),
    mac(),
    Index(None, "trial", "person", sqlite_where=HAS_PERSON, postgresql_where=HAS_PERSON),
    UniqueConstraint("trial", "participant_key"),
    UniqueConstraint("trial", "number_key"),
    UniqueConstraint("trial", "list", "slot"),
)


class CorrectionRow(TypedDict):
    """Append-only and encrypted: what was recorded later about an enrollment, a new kit included."""

    trial: str
    number: str
    seq: int
    sealed: bytes
    # As in the log, so that a duplicate or a transfer can be found. A row of format 1 has neither.
    kind: str | None
    new_site: str | None


corrections: TableOf[CorrectionRow] = TableOf(
    "corrections",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("number", Text, primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
    Column("kind", Text),
    Column("new_site", Text),
    mac(),
)


class AliasRow(TypedDict):
    """Append-only. The ids that corrections gave, none of which can be enrolled until it is freed."""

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
    """Append-only. It holds no arm. For a kit that no record names, the participant and number are empty."""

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
