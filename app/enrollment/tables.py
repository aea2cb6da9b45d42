from sqlalchemy import BigInteger, Column, ForeignKey, LargeBinary, Table, Text, UniqueConstraint

from app.storage.tables import mac, metadata

# Append-only. The keys are folded ids; the unique constraints back the trial's lock up.
enrollments = Table(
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
    # The entry that the receipt names. Where a restore lost it, `recovered` is the hash of the new one.
    Column("entry_hash", LargeBinary, nullable=False),
    Column("recovered", LargeBinary),
    mac(),
    UniqueConstraint("trial", "participant_key"),
    UniqueConstraint("trial", "number_key"),
    UniqueConstraint("trial", "list", "slot"),
)

# Running counts, so that no enrollment has to count rows.
tallies = Table(
    "tallies",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("count", BigInteger, nullable=False),
    mac(),
)

# Append-only and encrypted: what was recorded later about an enrollment, a new kit included.
corrections = Table(
    "corrections",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("number", Text, primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
    mac(),
)

# Append-only. The ids that corrections gave, none of which can be enrolled again.
aliases = Table(
    "aliases",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("participant_key", Text, primary_key=True),
    Column("number", Text, nullable=False),
    mac(),
)

# Append-only. It holds no arm.
unblindings = Table(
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
