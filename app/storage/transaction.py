"""Reads and writes rows, authenticating those of every table that has a `mac` column."""

import hmac
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Select, Table

from app.core.errors import DataDamaged
from app.proof.statements import Checkpoint
from app.storage import statements
from app.storage.checkpoints import CheckpointStore
from app.storage.keyring import Keyring

Row = dict[str, Any]

ROWS_AT_ONCE = 64


def timestamp(moment: datetime) -> str:
    """Such as 2026-01-05T09:01:00.000Z. These sort as text."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def later(seconds: float) -> str:
    return timestamp(datetime.now(UTC) + timedelta(seconds=seconds))


@dataclass(frozen=True)
class Shared:
    """What a process's transactions have in common. `memo` may hold only what never changes."""

    keyring: Keyring
    checkpoints: CheckpointStore
    append_hooks: Sequence["AppendHook"] = ()
    memo: dict[str, Any] = field(default_factory=dict)


class Transaction:
    def __init__(self, connection: Connection, shared: Shared) -> None:
        self.connection, self.keyring, self.checkpoints = connection, shared.keyring, shared.checkpoints
        self.append_hooks, self.memo = shared.append_hooks, shared.memo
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
        shape: list[tuple[str, int]] = []
        values: list[object] = []
        for name, value in equal.items():
            items = value if isinstance(value, list) else [value]
            if not items:
                return []
            shape.append((name, len(items)))
            values += items
        sql = statements.find(self.connection.dialect.name, table, tuple(shape), lock)
        return self._checked(table, self.connection.exec_driver_sql(sql, tuple(values)).fetchall())

    def one(self, table: Table, *, lock: bool = False, **equal: object) -> Row | None:
        return next(iter(self.find(table, lock=lock, **equal)), None)

    def select(self, table: Table, query: Select[Any], **parameters: object) -> list[Row]:
        """The result of a query for whole rows of one table."""
        return self._checked(table, self.connection.execute(query, parameters).fetchall())

    def _checked(self, table: Table, found: Sequence[Sequence[Any]]) -> list[Row]:
        names = statements.columns(table)
        rows = [dict(zip(names, values, strict=True)) for values in found]
        if "mac" in names:
            for row in rows:
                stored = row.pop("mac")
                genuine = self.keyring.row_mac(table.name, row)
                if not isinstance(stored, bytes) or not hmac.compare_digest(stored, genuine):
                    raise DataDamaged(f"A row of the table {table.name} fails its check.")
        return rows

    def insert(self, table: Table, rows: Sequence[Row]) -> None:
        names = statements.columns(table)
        for start in range(0, len(rows), ROWS_AT_ONCE):
            some = self._authenticated(table, rows[start : start + ROWS_AT_ONCE])
            sql = statements.insert(self.connection.dialect.name, table, len(some))
            self.connection.exec_driver_sql(sql, tuple([row.get(name) for row in some for name in names]))

    def update(self, table: Table, rows: Sequence[Row]) -> None:
        """Replace whole rows, found by their primary key."""
        if rows:
            sql, names = statements.update(self.connection.dialect.name, table)
            self.connection.exec_driver_sql(
                sql, [tuple(map(row.get, names)) for row in self._authenticated(table, rows)]
            )

    def _authenticated(self, table: Table, rows: Sequence[Row]) -> Sequence[Row]:
        if "mac" not in statements.columns(table):
            return rows
        return [{**row, "mac": self.keyring.row_mac(table.name, row)} for row in rows]


AppendHook = Callable[[Transaction, Checkpoint, Sequence[dict[str, Any]]], None]
"""Is given a log's new head and entries, inside the transaction that appends them."""
