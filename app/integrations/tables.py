from typing import TypedDict

from sqlalchemy import Column, Index, Integer, Text

from app.storage.tables import TableOf, mac, metadata


class DeliveryRow(TypedDict):
    """The outbox. It is authenticated, since what lies here gets signed. `due_at` is null once it ends.

    For a mail, `endpoint` is "mail", and `body` is encrypted, and erased when it ends.
    """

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
    recipient: str | None  # a mail's principal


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
    Column("recipient", Text),
    mac(),
    Index(None, "endpoint", "created_at", "id"),
)


class AlertRow(TypedDict):
    """A condition that has been mailed, so that it is not mailed again while it holds."""

    trial: str
    key: str
    ended_at: str | None


alerts: TableOf[AlertRow] = TableOf(
    "alerts",
    metadata,
    Column("trial", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("ended_at", Text),
    mac(),
)
