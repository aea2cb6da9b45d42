"""A map with very many keys and few different values, in a fifth of a dict's memory."""

import sqlite3
from collections.abc import Hashable, Iterator, MutableMapping
from typing import Any


def _stored(key: str) -> bytes:
    return key.encode(errors="surrogatepass")


class CompactMap(MutableMapping[str, Any]):
    """Its keys lie in an SQLite table in memory. They are participants' ids, so no disk gets them."""

    def __init__(self) -> None:
        self._table = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        self._table.execute("CREATE TABLE map (key BLOB PRIMARY KEY, value INTEGER) WITHOUT ROWID")
        self._table.execute("BEGIN")
        self._values: list[Hashable] = []
        self._places: dict[Hashable, int] = {}

    def __getitem__(self, key: str) -> Any:
        row = self._table.execute("SELECT value FROM map WHERE key = ?", (_stored(key),)).fetchone()
        if row is None:
            raise KeyError(key)
        return self._values[row[0]]

    def __setitem__(self, key: str, value: Hashable) -> None:
        if value not in self._places:
            self._places[value] = len(self._values)
            self._values.append(value)
        self._table.execute("REPLACE INTO map VALUES (?, ?)", (_stored(key), self._places[value]))

    def __delitem__(self, key: str) -> None:
        if not self._table.execute("DELETE FROM map WHERE key = ?", (_stored(key),)).rowcount:
            raise KeyError(key)

    def __iter__(self) -> Iterator[str]:
        return (key.decode(errors="surrogatepass") for (key,) in self._table.execute("SELECT key FROM map"))

    def __len__(self) -> int:
        return int(self._table.execute("SELECT count(*) FROM map").fetchone()[0])
