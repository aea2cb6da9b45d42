"""Reads and writes rows, authenticating those of every table that has a `mac` column."""

import hmac
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, cast

from sqlalchemy import Connection, Select

from app.core import clock
from app.core.errors import DataDamaged
from app.proof.events.base import Appended
from app.proof.statements import Checkpoint
from app.storage import statements
from app.storage.checkpoints import CheckpointStore
from app.storage.keyring import Address, Keyring
from app.storage.tables import RowT, TableOf

ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class Shared:
    """What a process's transactions have in common. `memo` may hold only what never becomes untrue."""

    keyring: Keyring
    checkpoints: CheckpointStore
    append_hooks: Sequence["AppendHook"] = ()
    memo: dict[str, Any] = field(default_factory=dict)


class Transaction:
    def __init__(self, connection: Connection, shared: Shared) -> None:
        self.connection = connection
        self.keyring = shared.keyring
        self.checkpoints = shared.checkpoints
        self.append_hooks = shared.append_hooks
        self.memo = shared.memo
        # Objects that gather rows, so that a batch costs one statement a table, and have yet to write them.
        self.unsaved: set[object] = set()
        # The names of the keys that this transaction made.
        self.new_keys: set[str] = set()
        self.after_commit: list[Callable[[], None]] = []

    def require_saved(self) -> None:
        """Refuse to commit half of a change: whoever gathered rows must have called its `save`."""
        if self.unsaved:
            names = sorted(type(holder).__name__ for holder in self.unsaved)
            raise RuntimeError(f"changed but not saved: {', '.join(names)}")

    def now(self) -> str:
        return clock.now()

    def encrypt(self, plain: bytes, address: Address) -> bytes:
        return self.keyring.encrypt(self, plain, address)

    def decrypt(self, ciphertext: bytes, address: Address) -> bytes:
        return self.keyring.decrypt(self, ciphertext, address)

    def find(self, table: TableOf[RowT], *, lock: bool = False, **equal: object) -> list[RowT]:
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

    def one(self, table: TableOf[RowT], *, lock: bool = False, **equal: object) -> RowT | None:
        rows = self.find(table, lock=lock, **equal)
        return rows[0] if rows else None

    def select(self, table: TableOf[RowT], query: Select[Any], **parameters: object) -> list[RowT]:
        """The result of a query for whole rows of one table."""
        return self._checked(table, self.connection.execute(query, parameters).fetchall())

    def insert(self, table: TableOf[RowT], rows: Sequence[RowT]) -> None:
        names = statements.columns(table)
        for start in range(0, len(rows), ROWS_AT_ONCE):
            some = self._authenticated(table, rows[start : start + ROWS_AT_ONCE])
            sql = statements.insert(self.connection.dialect.name, table, len(some))
            values = chain.from_iterable(map(row.get, names) for row in some)
            self.connection.exec_driver_sql(sql, tuple(values))

    def update(self, table: TableOf[RowT], rows: Sequence[RowT]) -> None:
        """Replace whole rows, found by their primary key."""
        if not rows:
            return
        sql, names = statements.update(self.connection.dialect.name, table)
        values = [tuple(map(row.get, names)) for row in self._authenticated(table, rows)]
        self.connection.exec_driver_sql(sql, values)

    def _checked(self, table: TableOf[RowT], found: Sequence[Sequence[Any]]) -> list[RowT]:
        names = statements.columns(table)
        rows = [dict(zip(names, values, strict=True)) for values in found]
        if "mac" in names:
            for row in rows:
                stored = row.pop("mac")
                genuine = self.keyring.row_mac(table.name, row)
                if not isinstance(stored, bytes) or not hmac.compare_digest(stored, genuine):
                    raise DataDamaged(f"A row of the table {table.name} fails its check.")
        return cast("list[RowT]", rows)

    def _authenticated(self, table: TableOf[RowT], rows: Sequence[RowT]) -> Sequence[Mapping[str, Any]]:
        if "mac" not in statements.columns(table):
            return rows
        return [{**row, "mac": self.keyring.row_mac(table.name, row)} for row in rows]


AppendHook = Callable[[Transaction, Checkpoint, Sequence[Appended]], None]
"""Is given a log's new head and entries, inside the transaction that appends them."""
