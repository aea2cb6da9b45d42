from sqlalchemy import BigInteger, Column, ForeignKey, LargeBinary, Table, Text

from app.storage.tables import mac, metadata

# A log's head. Its row is also the lock that every writer to that trial takes.
logs = Table(
    "logs",
    metadata,
    Column("name", Text, primary_key=True),
    Column("size", BigInteger, nullable=False),
    Column("hash", LargeBinary, nullable=False),
    # The last hash of the history that the latest recovery gave up.
    Column("abandoned", LargeBinary),
    mac(),
)

# Append-only. `line` is the very bytes that were hashed.
entries = Table(
    "entries",
    metadata,
    Column("log", Text, ForeignKey("logs.name"), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("line", LargeBinary, nullable=False),
)

# Free text, encrypted and outside the chain, so that it can be redacted.
notes = Table(
    "notes",
    metadata,
    Column("log", Text, ForeignKey("logs.name"), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
)
