from sqlalchemy import Column, LargeBinary, Table, Text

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
