"""What the features' tables share."""

from sqlalchemy import Column, LargeBinary, MetaData, Table, Text

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_N_name)s",
    }
)


def mac() -> Column[bytes]:
    """A table with this column has its rows authenticated on every write, and checked on every read."""
    return Column("mac", LargeBinary, nullable=False)


keys = Table(
    "keys",
    metadata,
    Column("name", Text, primary_key=True),
    Column("wrapped", LargeBinary, nullable=False),
)
