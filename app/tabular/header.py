"""Finds the header among a table's first rows.

No message here quotes a cell: a row taken for the header may be a secret row of data.
"""

import functools
import re
from collections import Counter
from collections.abc import Sequence

from app.core.errors import UnusableInput
from app.core.text import fold, listed, quoted
from app.tabular.column_profile import ColumnProfile, cell_at, filled, has_headings_with_colons, is_labelled
from app.tabular.table import Column, ReadOptions, Row, letter

WINDOW = 200

_SPACING = re.compile(r"[\s._-]+")


class NoHeader(UnusableInput):
    """These rows are not the table that was asked for."""


def plain(name: str) -> str:
    return _SPACING.sub("", fold(name[:500])) or name


@functools.lru_cache(maxsize=256)
def _plain_names(column: Column) -> frozenset[str]:
    return frozenset(map(plain, column.names))


def matches(row: Row, columns: Sequence[Column]) -> dict[str, list[int]]:
    """Where each wanted column would be, were this row the header."""
    cells = [(at, plain(row.cells[at])) for at in filled(row)] if columns else []
    if columns and has_headings_with_colons(row):
        cells += [(at, cell.removesuffix(":")) for at, cell in cells]
    places = {c.key: [at for at, cell in cells if cell in _plain_names(c)] for c in columns}
    return {key: found for key, found in places.items() if found}


def find_header(rows: list[Row], columns: Sequence[Column], options: ReadOptions) -> Row:
    if not rows:
        raise NoHeader("The file holds no table: it is empty.")
    if options.header_row is not None:
        rows = [row for row in rows if row.number == options.header_row]
        if not rows:
            raise NoHeader(
                f"Row {options.header_row}, given by {options.name('header_row')}, is empty "
                f"or not among the first {WINDOW} rows that hold anything."
            )
    required = [column for column in columns if column.required]
    found = [(row, matches(row, columns)) for row in rows]
    fitting = [row for row, places in found if places and all(column.key in places for column in required)]
    if required and not fitting:
        nearest = max((places for _, places in found), key=len)
        raise NoHeader(" ".join(_missing(column) for column in required if column.key not in nearest))
    if options.header_row is not None:
        return rows[0]
    header = _by_names(fitting, columns, options) if fitting else _by_layout(rows, options)
    if not fitting:
        _check_label_above(header, rows, options)
    _check_place(header, rows, [at[0] for at in matches(header, columns).values()], options)
    return header


def column_index(header: Row, columns: Sequence[Column]) -> dict[str, int]:
    places = matches(header, columns)
    for column in columns:
        if len(found := places.get(column.key, [])) > 1:
            names = {plain(header.cells[at]) for at in found}
            fitting = [quoted(name) for name in column.names if plain(name) in names]
            settle = f"Name the right one with {column.option}" if len(names) > 1 else "Rename all but one"
            raise UnusableInput(
                f"Columns {listed(map(letter, found))} could each be the {column.key} column "
                f"({listed(fitting)}). {settle}."
            )
    return {key: found[0] for key, found in places.items()}


def _missing(column: Column) -> str:
    return (
        f"No {column.key} column was found: no header reads {listed(map(quoted, column.names))}. "
        f"Name it with {column.option}, or add a header row if there is none."
    )


def _unsure(cause: str, options: ReadOptions) -> UnusableInput:
    return UnusableInput(
        f"{cause} Give the header's row with {options.name('header_row')}, or add a header if there is none."
    )


def _by_names(fitting: list[Row], columns: Sequence[Column], options: ReadOptions) -> Row:
    """The first row that fits. Later ones may be data, since a value can be spelt like a heading."""
    first = fitting[0]
    places = matches(first, columns)
    for later in fitting[1:]:
        elsewhere = any(places.get(key) != found for key, found in matches(later, columns).items())
        is_below_a_title = len(filled(first)) == 1 < len(filled(later))
        if (elsewhere or is_below_a_title) and not any(cell.isdigit() for cell in later.cells):
            raise _unsure(f"Rows {first.number} and {later.number} could each be the header.", options)
    return first


def _by_layout(rows: list[Row], options: ReadOptions) -> Row:
    """With no name to look for: the first row that is not a title, if it spans the data."""
    rows = [row for row in rows if not is_labelled(row)] or rows
    left = Counter(filled(row)[0] for row in rows).most_common(1)[0][0]
    width = Counter(_first_gap(row, left + 1) for row in rows[1:] or rows).most_common(1)[0][0]
    if width == left + 1 and len(filled(rows[0])) == 1:
        if len(rows) > 2 and rows[1].number - rows[0].number > rows[2].number - rows[1].number:
            raise _unsure(f"Row {rows[0].number} could be a title or the header.", options)
        return rows[0]
    at, header = next(((at, row) for at, row in enumerate(rows) if len(row.cells) > left + 1), (0, rows[0]))
    if at and rows[at - 1].number + 1 == header.number and " " not in rows[at - 1].cells[-1]:
        raise _unsure(f"Row {rows[at - 1].number} could be a title or the header.", options)
    if len(header.cells) < width:
        raise _unsure(f"Row {header.number} has fewer cells than the rows below it.", options)
    return header


def _check_label_above(header: Row, rows: list[Row], options: ReadOptions) -> None:
    """Refuses a label that has the header's own shape. Were it the header, a row of data would be lost."""
    above = next((row for row in rows if row.number == header.number - 1), None)
    if above is None or not is_labelled(above) or filled(above) != filled(header):
        return
    text = "".join(above.cells)
    has_a_value = any(map(str.isdigit, text)) or (len(filled(above)) == 1 and not text.endswith(":"))
    if not has_a_value:
        raise _unsure(f"Row {above.number} could be a label or the header.", options)


def _first_gap(row: Row, start: int) -> int:
    return next(at for at in range(start, start + len(row.cells) + 1) if not cell_at(row, at))


def _check_place(header: Row, rows: list[Row], used: list[int], options: ReadOptions) -> None:
    """Refuses a header that would cost a row of data: itself, or one above it."""
    names = [plain(cell) for cell in header.cells]
    lone = len(filled(header)) == 1
    below = [row for row in rows if row.number > header.number]
    body = ColumnProfile([row for row in below if lone or [plain(cell) for cell in row.cells] != names])
    alike = [at for at in filled(header) if body.count(at, header.cells[at])]
    numbered = any(re.search(r"\d", header.cells[at]) for at in alike)
    if (set(used) <= set(alike) and (numbered or len(alike) == len(filled(header)))) and alike:
        raise _unsure(f"Row {header.number} could be the header, but looks like the data below it.", options)
    above = [row for row in rows if row.number < header.number and not is_labelled(row)]
    among = ColumnProfile(above)
    for row in above:
        covers = all(cell_at(row, at) for at in used) and (lone or len(filled(row)) > 1)
        repeats = any(among.count(at, cell_at(row, at)) > 1 for at in used)
        if covers and (body.resembles(row) or repeats):
            raise _unsure(
                f"Row {row.number} looks like data, above a header in row {header.number}.", options
            )
