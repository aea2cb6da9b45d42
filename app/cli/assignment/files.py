"""The files of `sealedlot assign`: the roster as it is read, and as it is written back with its arms."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from app.core.errors import UnusableInput
from app.core.text import counted, fold, listed, quoted
from app.planning.assign.other_rows import check_rows
from app.planning.assign.roster import Unit
from app.tabular.reading import Column, ReadOptions, read_file, read_table
from app.tabular.streaming import aligned_lines, json_chunks, line_chunks
from app.tabular.table import MISSING
from app.tabular.writing import Cell, table_chunks

SIGNED_NUMBER = re.compile(r"[+-][0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?")
GROUPS = ("block", "cluster")


@dataclass(frozen=True)
class Roster:
    header: list[str]
    units: list[Unit]
    values: Sequence[Sequence[Cell]]
    notices: list[str]
    index: Mapping[str, int]  # where each named column is


def read_roster(path: Path, named: Mapping[str, tuple[str, str]], options: ReadOptions) -> Roster:
    """`named` gives the flag and the header for each column that is in use, such as `block`."""
    columns = [Column(key, (name,), flag) for key, (flag, name) in named.items()]
    table = read_table(read_file(path), columns, options, every_column=True)
    units, values = [], []
    for row in table.rows:
        cells = {key: row.cells[at] for key, at in table.index.items()}
        blocks = [cell for key, cell in cells.items() if key.startswith("block")]
        amount = cells.get("amount", "")
        units.append(Unit(row.number, row.cells, _crossed(blocks), cells.get("cluster"), amount))
        values.append(row.values)
    remarks = check_rows(table.header, units, first_is_a_unit=options.header_row is not None)
    taken = listed(quoted(name) for name in table.header if name)
    unused = [
        f"Column {quoted(name)} is not used as the {key}. If it should be, give --{key}-column."
        for name in table.unread.values()
        for key in GROUPS
        if key not in named and fold(name) in (key, f"{key}s")
    ]
    return Roster(
        table.header,
        units,
        values,
        [f"Read {counted(len(units), 'row')} under the headings {taken}.", *table.ignored, *unused, *remarks],
        table.index,
    )


def _crossed(levels: list[str]) -> str | None:
    """One label for the levels of several columns. A missing level stays alone, to be refused."""
    missing = (level for level in levels if not fold(level) or level in MISSING)
    return next(missing, " / ".join(levels)) if levels else None


def widened(header: Sequence[str], prefix: str) -> list[str]:
    added = [f"{prefix}arm", f"{prefix}probability"]
    for name in header:
        if fold(name) in map(fold, added):
            raise UnusableInput(
                f"The roster already has a column {quoted(name)}, so it may have been assigned before. "
                "To keep that column and assign anyway, give the new ones a prefix: --prefix new_."
            )
    return [*header, *added]


def rendered(format: str, header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> Iterator[bytes]:
    if format == "table":
        return line_chunks(aligned_lines(header, lambda: rows))
    if format == "json":
        return json_chunks(_distinct(header), rows)
    kept = ([_signed(cell) for cell in row] for row in rows) if format == "csv" else rows
    return table_chunks(format, header, kept, "Assignment")


class _Spelled(float):
    """A number that is written as the roster spelled it."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text.replace(",", "."))
        number.text = text
        return number

    def __repr__(self) -> str:
        return self.text


def _signed(cell: Cell) -> Cell:
    """As text, -1.50 would be guarded like a formula, and the roster's numbers would come back changed."""
    return _Spelled(cell) if isinstance(cell, str) and SIGNED_NUMBER.fullmatch(cell) else cell


def _distinct(header: Sequence[str]) -> list[str]:
    """A JSON object would keep only one of two columns with the same name."""
    keys: list[str] = []
    for at, name in enumerate(header, 1):
        while not name or name in keys:
            name = f"{name} (column {at})".strip()
        keys.append(name)
    return keys
