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
    mac(),
)


class ImportRow(TypedDict):
    """Keyed hashes of each imported file's arms, and of its own codes in sorted order."""

    trial: str
    ordinal: int
    sizes: str
    digest: bytes
    codes: bytes


imports: TableOf[ImportRow] = TableOf(
    "imports",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("ordinal", Integer, primary_key=True),
    Column("sizes", Text, nullable=False),
    Column("digest", LargeBinary, nullable=False),
    Column("codes", LargeBinary, nullable=False),
    mac(),
)
