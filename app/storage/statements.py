"""The three statements that nearly all rows go through, as text.

Building them with SQLAlchemy's expressions took much of an enrollment's time. Names come from our tables,
and every value is a bound parameter.
"""

from functools import cache, lru_cache

from sqlalchemy import Table

_MARKS = {"sqlite": "?", "postgresql": "%s"}


@cache
def columns(table: Table) -> tuple[str, ...]:
    return tuple(table.columns.keys())


def _names(table: Table) -> str:
    return ", ".join(f'"{name}"' for name in columns(table))


def _marks(dialect: str, count: int) -> str:
    return f"({', '.join([_MARKS[dialect]] * count)})"


@lru_cache(maxsize=1024)
def find(dialect: str, table: Table, shape: tuple[tuple[str, int], ...], lock: bool) -> str:
    """`shape` says how many values each column may equal."""
    tests = " AND ".join(f'"{table.c[name].name}" IN {_marks(dialect, count)}' for name, count in shape)
    # SQLite's one writer holds the whole database already.
    locking = " FOR UPDATE" if lock and dialect == "postgresql" else ""
    return f"SELECT {_names(table)} FROM {table.name}{' WHERE ' * bool(tests)}{tests}{locking}"


@lru_cache(maxsize=1024)
def insert(dialect: str, table: Table, rows: int) -> str:
    values = ", ".join([_marks(dialect, len(columns(table)))] * rows)
    return f"INSERT INTO {table.name} ({_names(table)}) VALUES {values}"


@cache
def update(dialect: str, table: Table) -> tuple[str, tuple[str, ...]]:
    """The statement, and the order of its values."""
    key = table.primary_key.columns.keys()
    rest = [name for name in columns(table) if name not in key]
    sets, tests = ([f'"{name}" = {_MARKS[dialect]}' for name in names] for names in (rest, key))
    return f"UPDATE {table.name} SET {', '.join(sets)} WHERE {' AND '.join(tests)}", (*rest, *key)
