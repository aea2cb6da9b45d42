from sqlalchemy import Column, ForeignKey, Integer, LargeBinary, Table, Text

from app.storage.tables import mac, metadata

# Grants, past ones too, lie inside `document`. In rows of their own, one could be deleted unnoticed.
principals = Table(
    "principals",
    metadata,
    Column("key", Text, primary_key=True),
    Column("token_hash", LargeBinary, unique=True),
    Column("document", Text, nullable=False),
    mac(),
)

# A person's way in to the console. `sealed` holds the password's Argon2id hash and the TOTP secret.
logins = Table(
    "logins",
    metadata,
    Column("key", Text, ForeignKey("principals.key"), primary_key=True),
    Column("sealed", LargeBinary),
    Column("invitation_hash", LargeBinary, unique=True),
    Column("invited_until", Text),
    Column("failures", Integer, nullable=False),
    Column("wait_until", Text),
    # Failures from a browser in which this person has signed in before.
    Column("own_failures", Integer),
    mac(),
)

# `credential` is the principal's token hash at sign-in, so rotating or revoking ends the session too.
sessions = Table(
    "sessions",
    metadata,
    Column("hash", LargeBinary, primary_key=True),
    Column("key", Text, ForeignKey("principals.key"), nullable=False, index=True),
    Column("credential", LargeBinary, nullable=False),
    Column("seen_at", Text, nullable=False),
    Column("ends_at", Text, nullable=False),
    Column("failures", Integer, nullable=False),
    mac(),
)
