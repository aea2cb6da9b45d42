from typing import TypedDict

from sqlalchemy import Column, ForeignKey, Index, Integer, LargeBinary, Text

from app.storage.tables import TableOf, mac, metadata


class EndpointRow(TypedDict):
    """`sealed` holds the URL and the secret."""

    trial: str
    id: str
    events: str
    state: str
    created_at: str
    sealed: bytes


endpoints: TableOf[EndpointRow] = TableOf(
    "webhooks",
    metadata,
    Column("trial", Text, ForeignKey("trials.id"), primary_key=True),
    Column("id", Text, primary_key=True),
    Column("events", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("created_at", Text, nullable=False),
    Column("sealed", LargeBinary, nullable=False),
    mac(),
)


class DeliveryRow(TypedDict):
    """The outbox. It is authenticated, since what lies here gets signed. `due_at` is null once it ends."""

    id: str
    trial: str
    endpoint: str
    type: str
    body: str
    created_at: str
    status: str
    attempts: int
    due_at: str | None
    error: str | None


deliveries: TableOf[DeliveryRow] = TableOf(
    "deliveries",
    metadata,
    Column("id", Text, primary_key=True),
    Column("trial", Text, nullable=False),
    Column("endpoint", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("created_at", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due_at", Text, index=True),
    Column("error", Text),
    mac(),
    Index(None, "endpoint", "created_at", "id"),
)
