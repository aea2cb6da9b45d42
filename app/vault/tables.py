from typing import TypedDict

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary, Text

from app.storage.tables import TableOf, mac, metadata


class KeyRow(TypedDict):
    name: str
    wrapped: bytes


keys: TableOf[KeyRow] = TableOf(
    "keys",
    metadata,
    Column("name", Text, primary_key=True),
    Column("wrapped", LargeBinary, nullable=False),
)


class DocumentRow(TypedDict):
    """A design or an origin. Append-only, encrypted and padded."""

    trial: str
    id: str
    sealed: bytes


documents: TableOf[DocumentRow] = TableOf(
    "documents",
    metadata,
    Column("trial", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
)


class ListRow(TypedDict):
    """A place's list in one period, and how far it has been used. `place` is its `Period.key_of`."""

    trial: str
    place: str
    generation: int
    size: int
    used: int
    # The counts that minimization had in format 1, encrypted. A cell with no row of its own starts from them.
    balance: bytes | None
    period: str | None  # its name, if it has one


lists: TableOf[ListRow] = TableOf(
    "lists",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("place", Text, primary_key=True),
    Column("generation", Integer, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("used", BigInteger, nullable=False),
    Column("balance", LargeBinary),
    Column("period", Text),
    mac(),
)


class PageRow(TypedDict):
    """A run of a list's slots, encrypted."""

    trial: str
    list: str
    first: int  # The page's first slot, counted from 0.
    sealed: bytes


def _page_table(name: str) -> TableOf[PageRow]:
    return TableOf(
        name,
        metadata,
        Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
        Column("list", Text, primary_key=True),
        Column("first", BigInteger, primary_key=True),
        Column("sealed", LargeBinary, nullable=False),
    )


pages: TableOf[PageRow] = _page_table("pages")  # append-only
staged_pages: TableOf[PageRow] = _page_table("staged_pages")  # a draft's upload, until sealed or replaced

PAGE_SLOTS = 64


class CountRow(TypedDict):
    """One cell of minimization's counts, encrypted, or a decoy. `id` is a keyed hash of the cell."""

    trial: str
    id: str
    sealed: bytes


counts: TableOf[CountRow] = TableOf(
    "counts",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("id", Text, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
)
