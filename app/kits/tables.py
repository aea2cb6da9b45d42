from sqlalchemy import BigInteger, Column, ForeignKey, LargeBinary, Table, Text

from app.storage.tables import mac, metadata

# The usable kits at one site, or at the depot (""), in one ciphertext. With a row for each kit, a reader
# would see which were sent together and who got them, and so which participants share an arm.
shelves = Table(
    "shelves",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("site", Text, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
    mac(),
)

# Append-only. The kits that left a shelf for good with the log entry `seq`.
spent_kits = Table(
    "spent_kits",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("site", Text, primary_key=True),
    Column("status", Text, nullable=False),
    Column("number", Text),
    Column("sealed", LargeBinary, nullable=False),
    mac(),
)
