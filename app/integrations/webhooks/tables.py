from sqlalchemy import Column, ForeignKey, Index, Integer, LargeBinary, Table, Text

from app.storage.tables import mac, metadata

# `sealed` holds the URL and the secret.
endpoints = Table(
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

# The outbox. It is authenticated, since whatever lies here gets signed. `due_at` is null once it has ended.
deliveries = Table(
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
