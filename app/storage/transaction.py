"""Reads and writes rows, authenticating those of every table that has a `mac` column."""

import hmac
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

from sqlalchemy import Connection, Select, Table, Update, bindparam, select

from app.proof.statements import Checkpoint
from app.refusals import DataDamaged
from app.storage.keyring import Keyring
from app.storage.witness import Witness

Row = dict[str, Any]


def timestamp(moment: datetime) -> str:
    """Such as 2026-01-05T09:01:00.000Z. These sort as text."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def later(seconds: float) -> str:
    return timestamp(datetime.now(UTC) + timedelta(seconds=seconds))


@dataclass(frozen=True)
class Shared:
    """What a process's transactions have in common. `memo` may hold only what never changes."""

    keyring: Keyring
    witness: Witness
    followers: Sequence["Follower"] = ()
    memo: dict[str, Any] = field(default_factory=dict)


class Transaction:
    def __init__(self, connection: Connection, shared: Shared) -> None:
        self.connection, self.keyring, self.witness = connection, shared.keyring, shared.witness
        self.followers, self.memo = shared.followers, shared.memo
        self.before_commit: list[Callable[[], None]] = []
        self.after_commit: list[Callable[[], None]] = []

    def finish(self) -> None:
        """Write what was held back, so that a batch costs one statement a table."""
        for write in self.before_commit:
            write()

    def now(self) -> str:
        return timestamp(datetime.now(UTC))

    def find(self, table: Table, *, lock: bool = False, **equal: object) -> list[Row]:
        """The rows whose columns have these values. A list stands for any of its items."""
        shape = tuple((name, isinstance(value, list)) for name, value in equal.items())
        return self.select(table, _finder(table, shape, lock), **equal)

    def one(self, table: Table, *, lock: bool = False, **equal: object) -> Row | None:
        return next(iter(self.find(table, lock=lock, **equal)), None)

    def select(self, table: Table, query: Select[Any], **parameters: object) -> list[Row]:
        """The result of a query for whole rows of one table."""
        result = self.connection.execute(query, parameters)
        names = tuple(result.keys())
        rows = [dict(zip(names, values, strict=True)) for values in result.all()]
        if "mac" in table.c:
            for row in rows:
                stored = row.pop("mac")
                genuine = self.keyring.row_mac(table.name, row)
                if not isinstance(stored, bytes) or not hmac.compare_digest(stored, genuine):
                    raise DataDamaged(f"A row of the table {table.name} fails its check.")
        return rows

    def insert(self, table: Table, rows: Sequence[Row]) -> None:
        if rows:
            self.connection.execute(table.insert(), self._authenticated(table, rows))

    def update(self, table: Table, rows: Sequence[Row]) -> None:
        """Replace whole rows, found by their primary key."""
        if rows:
            key = table.primary_key.columns.keys()
            values = [
                {(f"key_{name}" if name in key else name): value for name, value in row.items()}
                for row in self._authenticated(table, rows)
            ]
            self.connection.execute(_updater(table), values)

    def _authenticated(self, table: Table, rows: Sequence[Row]) -> list[Row]:
        if "mac" not in table.c:
            return list(rows)
        return [{**row, "mac": self.keyring.row_mac(table.name, row)} for row in rows]


Follower = Callable[[Transaction, Checkpoint, Sequence[dict[str, Any]]], None]
"""Is given a log's new head and entries, inside the transaction that appends them."""


@cache
def _finder(table: Table, shape: tuple[tuple[str, bool], ...], lock: bool) -> Select[Any]:
    query = select(table)
    for name, many in shape:
        column = table.c[name]
        query = query.where(
            column.in_(bindparam(name, expanding=True)) if many else column == bindparam(name)
        )
    return query.with_for_update() if lock else query


@cache
def _updater(table: Table) -> Update:
    return table.update().where(*(column == bindparam(f"key_{column.name}") for column in table.primary_key))
