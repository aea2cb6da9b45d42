"""Gives a merged cell's value to each of its rows. A sheet stores it in the first alone."""

import re
from collections import defaultdict
from collections.abc import Iterable

from app.tabular.sheet_xml import column_at
from app.tabular.table import Row, Value

MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})["']""")


class MergedCells:
    """Only a range's first column is filled, or a title across the sheet would become a row of headings."""

    def __init__(self, ranges: Iterable[tuple[bytes, ...]]) -> None:
        self._starting: dict[int, dict[int, int]] = defaultdict(dict)  # by row, each column's last row
        for letters, first, last in ranges:
            self._starting[int(first)][column_at(letters.decode())] = int(last)
        self._open: dict[int, tuple[int, str, Value]] = {}  # by column, the last row and what it holds

    def filled(self, row: Row) -> Row:
        """Rows must come in their order."""
        if not self._starting:
            return row
        self._open = {at: held for at, held in self._open.items() if held[0] >= row.number}
        cells = list(row.cells)
        values = list(row.values)
        for at, (_, text, value) in self._open.items():
            padding = [""] * (at + 1 - len(cells))
            cells += padding
            values += padding
            cells[at] = text
            values[at] = value
        for at, last in self._starting.get(row.number, {}).items():
            if at < len(cells) and cells[at]:
                self._open[at] = (last, cells[at], values[at])
        return Row(row.number, cells, values)
