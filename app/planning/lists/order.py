"""Notices a list whose rows were sorted after it was drawn, by its own sequence or block numbers."""

from collections import Counter
from collections.abc import Iterator

from app.core.text import quoted
from app.tabular.header import plain
from app.tabular.table import Row, Table

SEQUENCE_NAMES = ("sequence", "seq", "sequence number", "sequence no", "seq no", "order", "slot", "position")
BLOCK_NAMES = ("block", "block id", "block identifier", "block no", "block number", "block num", "blk")
SIZE_NAMES = ("block size", "block length", "blk size", "blk siz")
# Numbering may start again, as where lists were joined. In rows that were sorted by something else, about
# every second step goes back.
MOST_STEPS_BACK = 0.25


class OrderWatch:
    """Is shown each row, and then says which columns are out of order."""

    def __init__(self, table: Table) -> None:
        names = set(map(plain, (*SEQUENCE_NAMES, *BLOCK_NAMES)))
        self._headings = {at: heading for at, heading in enumerate(table.header) if plain(heading) in names}
        self._last: dict[tuple[int, object], int] = {}
        self._first: dict[tuple[int, object], int] = {}
        self._steps: Counter[int] = Counter()
        self._back: Counter[int] = Counter()
        self._not_to_the_start: dict[int, int] = {}  # the first row at which each column goes back so

    def see(self, stratum: object, row: Row) -> None:
        for at in self._headings:
            if row.cells[at].isdecimal() and len(row.cells[at]) < 19:
                self._step(at, stratum, int(row.cells[at]), row)

    def _step(self, at: int, stratum: object, number: int, row: Row) -> None:
        first = self._first.setdefault((at, stratum), number)
        last = self._last.get((at, stratum), number)
        self._last[at, stratum] = number
        if number != last:
            self._steps[at] += 1
        if number < last:
            self._back[at] += 1
            if number != first:
                self._not_to_the_start.setdefault(at, row.number)

    def findings(self) -> Iterator[tuple[int, str]]:
        """For each such column, the first row that shows it, and a sentence."""
        for at, row in self._not_to_the_start.items():
            heading = self._headings[at]
            is_sequence = plain(heading) in map(plain, SEQUENCE_NAMES)
            if is_sequence or self._back[at] > MOST_STEPS_BACK * self._steps[at]:
                yield row, f"The numbers under {quoted(heading)} go back, as if the rows were re-sorted."
