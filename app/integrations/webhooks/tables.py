from typing import TypedDict

from sqlalchemy import Column, ForeignKey, LargeBinary, Text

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
