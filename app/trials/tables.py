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

# Append-only. `first` is the page's first slot, counted from 0. Only vault.py decrypts these.
pages = Table(
    "pages",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("list", Text, primary_key=True),
    Column("first", BigInteger, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
)
