from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary, Table, Text

from app.storage.tables import mac, metadata

# `design` and `origin` name documents. Mode and blinding lie inside the encrypted design.
trials = Table(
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
    # After a recovery: the generation of new lists, and how many numbers every site leaves out.
    Column("generation", Integer),
    Column("skipped", BigInteger),
    # Random, and part of every page's address.
    Column("edition", Text),
    # A draft's uploaded list: each place's size and head.
    Column("staged", Text),
    mac(),
)

# Append-only, encrypted and padded.
documents = Table(
    "documents",
    metadata,
    Column("trial", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
)

# Each place's live list, and how far it has been used.
lists = Table(
    "lists",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("place", Text, primary_key=True),
    Column("generation", Integer, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("used", BigInteger, nullable=False),
    # Minimization's counts, encrypted. In this row, they cannot be put back without the position.
    Column("balance", LargeBinary),
    mac(),
)


def _page_table(name: str) -> Table:
    """`first` is the page's first slot, counted from 0. Only vault.py decrypts pages."""
    return Table(
        name,
        metadata,
        Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
        Column("list", Text, primary_key=True),
        Column("first", BigInteger, primary_key=True),
        Column("sealed", LargeBinary, nullable=False),
    )


pages = _page_table("pages")  # append-only
staged_pages = _page_table("staged_pages")  # a draft's upload, until it is sealed or replaced

# Keyed hashes of each imported file's arms, and of its own codes in sorted order.
imports = Table(
    "imports",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("ordinal", Integer, primary_key=True),
    Column("sizes", Text, nullable=False),
    Column("digest", LargeBinary, nullable=False),
    Column("codes", LargeBinary, nullable=False),
    mac(),
)
