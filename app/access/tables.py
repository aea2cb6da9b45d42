from typing import TypedDict

from sqlalchemy import Column, ForeignKey, Integer, LargeBinary, Text

from app.storage.tables import TableOf, mac, metadata


class PrincipalRow(TypedDict):
    """Grants, past ones too, lie inside `document`. In rows of their own, one could be deleted unnoticed."""

    key: str
    token_hash: bytes | None
    document: str
    unused: int | None  # 1 until its token is first used, or its person first signs in


principals: TableOf[PrincipalRow] = TableOf(
    "principals",
    metadata,
    Column("key", Text, primary_key=True),
    Column("token_hash", LargeBinary, unique=True),
    Column("document", Text, nullable=False),
    Column("unused", Integer),
    mac(),
)


class LoginRow(TypedDict):
    """A person's way in to the console. `sealed` holds the password's Argon2id hash and the TOTP secret."""

    key: str
    sealed: bytes | None
    invitation_hash: bytes | None
    invited_until: str | None
    failures: int
    wait_until: str | None
    # Failures from a browser in which this person has signed in before.
    own_failures: int | None
    signed_in_at: str | None
    reset_asked_at: str | None


logins: TableOf[LoginRow] = TableOf(
    "logins",
    metadata,
    Column("key", Text, ForeignKey("principals.key"), primary_key=True),
    Column("sealed", LargeBinary),
    Column("invitation_hash", LargeBinary, unique=True),
    Column("invited_until", Text),
    Column("failures", Integer, nullable=False),
    Column("wait_until", Text),
    Column("own_failures", Integer),
    Column("signed_in_at", Text),
    Column("reset_asked_at", Text),
    mac(),
)


class SessionRow(TypedDict):
    """`credential` is the principal's token hash at sign-in, so rotating or revoking ends the session too."""

    hash: bytes
    key: str
    credential: bytes
    seen_at: str
    ends_at: str
    failures: int


sessions: TableOf[SessionRow] = TableOf(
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


class KeptReplyRow(TypedDict):
    """`id` is a keyed hash of the principal and its idempotency key, and `request` one of what it asked."""

    id: str
    request: bytes
    expires_at: str
    sealed: bytes


kept_replies: TableOf[KeptReplyRow] = TableOf(
    "kept_replies",
    metadata,
    Column("id", Text, primary_key=True),
    Column("request", LargeBinary, nullable=False),
    Column("expires_at", Text, nullable=False, index=True),
    Column("sealed", LargeBinary, nullable=False),
    mac(),
)
