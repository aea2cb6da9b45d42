"""Tells a row of data from a title or a note, by comparing it with the table's first rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from app.tabular.table import Row

_DIGITS = re.compile(r"\d+")
_LABEL = re.compile(r"#\s*[^\W\d]|[^\W\d][^:]{0,40}:(\s|$)")


def shape(cell: str) -> str:
    """P001 and p17 have one shape. Text with no digits is its own."""
    return _DIGITS.sub("9", cell[:200].casefold())


def filled(row: Row) -> list[int]:
    return [at for at, cell in enumerate(row.cells) if cell]


def cell_at(row: Row, at: int) -> str:
    return row.cells[at] if at < len(row.cells) else ""


def has_headings_with_colons(row: Row) -> bool:
    """A line such as `Name:,Village:`. No label has a value, so they are headings."""
    cells = [cell for cell in row.cells if cell]
    return len(cells) > 1 and all(cell.endswith(":") for cell in cells)


def is_labelled(row: Row) -> bool:
    """A line such as `Seed: 42` or `# made with R`."""
    return bool(_LABEL.match(next(filter(None, row.cells), ""))) and not has_headings_with_colons(row)


class ColumnProfile:
    def __init__(self, rows: Sequence[Row]) -> None:
        self._shapes: dict[int, Counter[str]] = defaultdict(Counter)
        for row in rows:
            for at in filled(row):
                self._shapes[at][shape(row.cells[at])] += 1
        self.full_columns = {at for at, seen in self._shapes.items() if seen.total() > 0.6 * len(rows)}

    def count(self, at: int, cell: str) -> int:
        """How many of the column's cells have this one's shape."""
        return self._shapes[at][shape(cell)] if cell and at in self._shapes else 0

    def resembles(self, row: Row) -> bool:
        return any(self.count(at, cell_at(row, at)) for at in self.full_columns)
