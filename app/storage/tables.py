"""What the features' tables share."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from sqlalchemy import Column, LargeBinary, MetaData, Table

RowT = TypeVar("RowT", bound=Mapping[str, Any])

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


class TableOf(Table, Generic[RowT]):
    """A table, with the type of its rows: a TypedDict of every column but `mac`."""

    inherit_cache = True
