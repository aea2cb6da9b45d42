"""Rows are typed, and none is left unwritten."""

import importlib
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

from app.audit.log import Log
from app.proof.events import SERVICE_LOG
from app.proof.events.logs import KeyRotated
from app.storage.tables import TableOf, metadata

APP = Path(__file__).parents[2] / "app"


def row_types():
    found = {}
    for path in APP.rglob("tables.py"):
        module = importlib.import_module(".".join(path.relative_to(APP.parent).with_suffix("").parts))
        for name, hint in get_type_hints(module).items():
            if isinstance(table := getattr(module, name), TableOf):
                found[table.name] = get_args(hint)[0]
    return found


def test_every_table_has_a_row_type_with_exactly_its_columns():
    types = row_types()
    assert set(types) == set(metadata.tables)
    for name, table in metadata.tables.items():
        typed = {key: type(None) in get_args(hint) for key, hint in get_type_hints(types[name]).items()}
        assert typed == {column.name: column.nullable for column in table.c if column.name != "mac"}, name


def test_a_transaction_with_gathered_rows_that_were_not_saved_does_not_commit(sqlite):
    with pytest.raises(RuntimeError, match="not saved: Log"), sqlite.store.write() as tx:
        Log(tx, SERVICE_LOG).append(KeyRotated(), {"name": "host"})


def test_a_nullable_column_can_be_added_to_an_authenticated_table_but_not_filled(sqlite):
    row_mac = sqlite.store.keyring.row_mac
    row = {"name": "service", "size": 3}
    assert row_mac("logs", row | {"added": None}) == row_mac("logs", row)
    assert row_mac("logs", row | {"added": 0}) != row_mac("logs", row)
