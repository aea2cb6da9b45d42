"""Notices a list whose rows were sorted after it was drawn, by its own sequence or block numbers."""

import re
from collections.abc import Iterator

from app.core.text import quoted
from app.tabular.header import plain
from app.tabular.table import Row, Table

SEQUENCE_NAMES = (
    "sequence", "seq", "sequence number", "sequence no", "seq no", "order", "slot", "position",
    "sequence within block", "position in block",
)  # fmt: skip
BLOCK_NAMES = ("block", "block id", "block identifier", "block no", "block number", "block num", "blk")
SIZE_NAMES = ("block size", "block length", "blk size", "blk siz")
# These may be scrambled on purpose, so they count only where there is nothing better, and no number is left
# out.
ID_NAMES = ("id", "no", "number", "row", "subject", "randomization number", "randomisation number")
# Numbering may start again, as where lists were joined. In rows that were sorted by something else, about
# every second step goes back.
MOST_STEPS_BACK = 0.25

_NUMBERED = re.compile(r"[A-Za-z -]*([0-9]{1,18})")


def number_in(cell: str) -> int | None:
    """17 or R017."""
    found = _NUMBERED.fullmatch(cell)
    return int(found[1]) if found else None


class _Column:
    """How one column's numbers run within the strata."""

    def __init__(self, heading: str) -> None:
        self.heading = heading
        self._first: dict[object, int] = {}
        self._last: dict[object, int] = {}
        self._count = 0
        self._lowest = 10**18
        self._highest = 0
        self._steps = 0
        self._steps_back = 0
        self._is_sorted_as_text = True
        self.first_row_back: int | None = None  # where it first goes back, and not to its start

    def see(self, stratum: object, number: int, row: int) -> None:
        first = self._first.setdefault(stratum, number)
        last = self._last.get(stratum, number)
        self._last[stratum] = number
        self._count += 1
        self._lowest = min(self._lowest, number)
        self._highest = max(self._highest, number)
        if number != last:
            self._steps += 1
            self._is_sorted_as_text = self._is_sorted_as_text and str(number) > str(last)
        if number < last:
            self._steps_back += 1
            if number != first and self.first_row_back is None:
                self.first_row_back = row

    def shows_sorting(self) -> bool:
        if _is_among(self.heading, SEQUENCE_NAMES):
            return True
        if _is_among(self.heading, ID_NAMES) and self._highest - self._lowest >= self._count:
            return False
        return self._is_sorted_as_text or self._steps_back > MOST_STEPS_BACK * self._steps


def _is_among(heading: str, names: tuple[str, ...]) -> bool:
    return plain(heading) in map(plain, names)


class OrderWatch:
    """Is shown each row, and then says which columns are out of order."""

    def __init__(self, table: Table) -> None:
        self._columns: dict[int, _Column] = {}
        for names in ((*SEQUENCE_NAMES, *BLOCK_NAMES), ID_NAMES):
            found = {at: _Column(name) for at, name in enumerate(table.header) if _is_among(name, names)}
            self._columns = self._columns or found

    def see(self, stratum: object, row: Row) -> None:
        for at, column in self._columns.items():
            if (number := number_in(row.cells[at])) is not None:
                column.see(stratum, number, row.number)

    def findings(self) -> Iterator[tuple[int, str]]:
        """For each such column, the first row that shows it, and a sentence."""
        for column in self._columns.values():
            if column.first_row_back and column.shows_sorting():
                said = f"The numbers under {quoted(column.heading)} go back, as if the rows were re-sorted."
                yield column.first_row_back, said
