from typing import TypedDict

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary, Text

from app.storage.tables import TableOf, mac, metadata


class TrialRow(TypedDict):
    """See `Trial`. `design` and `origin` name documents. Mode and blinding lie in the encrypted design."""

    id: str
    state: str
    design: str
    origin: str | None
    created_at: str
    sealed_at: str | None
    inactive_sites: str | None
    approvals: str | None
    generation: int | None
    skipped: int | None
    edition: str | None
    staged: str | None
    staged_warnings: bytes | None
    periods: str | None
    former_arms: str | None
    freed_ids: str | None
    joined: str | None
    amended: int | None


trials: TableOf[TrialRow] = TableOf(
    "trials",
    metadata,
    Column("id", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("design", Text, nullable=False),
    Column("origin", Text),
    Column("created_at", Text, nullable=False),
    Column("sealed_at", Text),
    Column("inactive_sites", Text),
    Column("approvals", Text),
    Column("generation", Integer),
    Column("skipped", BigInteger),
    Column("edition", Text),
    Column("staged", Text),
    Column("staged_warnings", LargeBinary),
    Column("periods", Text),
    Column("former_arms", Text),
    Column("amended", BigInteger),
    Column("freed_ids", Text),
    Column("joined", Text),
    mac(),
)


class ImportRow(TypedDict):
    """Keyed hashes of each imported file's arms, and of its own codes in sorted order.

    A negative `ordinal` marks a row that holds only the codes of recovered receipts.
    """

    trial: str
    ordinal: int
    sizes: str
    digest: bytes
    codes: bytes
    edition: str | None  # of the period that the file filled


imports: TableOf[ImportRow] = TableOf(
    "imports",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("ordinal", Integer, primary_key=True),
    Column("sizes", Text, nullable=False),
    Column("digest", LargeBinary, nullable=False),
    Column("codes", LargeBinary, nullable=False),
    Column("edition", Text),
    mac(),
)


class AmendmentRow(TypedDict):
    """Append-only. It finds an amendment's entry in the log, and vouches for it."""

    trial: str
    seq: int
    entry_hash: bytes


amendments: TableOf[AmendmentRow] = TableOf(
    "amendments",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("entry_hash", LargeBinary, nullable=False),
    mac(),
)


CAP = "cap/"
"""How the name of a cap's tally starts."""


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
