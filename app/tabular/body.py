"""Sorts the rows below the header into data and notes, and refuses those that cannot be trusted."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from app.refusals import UnusableInput
from app.tabular import limits
from app.tabular.header import plain
from app.tabular.likeness import Likeness, cell_at, filled, is_labelled
from app.tabular.limits import PastLimit
from app.tabular.table import ReadOptions, Row, Unreadable, letter
from app.text import counted, listed

_RUNS_SHOWN = 12


@dataclass
class Places:
    """Row numbers and columns for one sentence, in bounded memory."""

    count: int = 0
    runs: list[list[int]] = field(default_factory=list)
    columns: set[int] = field(default_factory=set)

    def add(self, number: int, columns: Iterable[int] = ()) -> None:
        self.count += 1
        self.columns.update(columns)
        if self.runs and self.runs[-1][1] == number - 1:
            self.runs[-1][1] = number
        elif len(self.runs) < _RUNS_SHOWN:
            self.runs.append([number, number])

    def __str__(self) -> str:
        rows = ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in self.runs)
        if more := self.count - sum(last - first + 1 for first, last in self.runs):
            rows += f" and {counted(more, 'other')}"
        letters = listed(map(letter, sorted(self.columns)))
        within = f" (column{'s' * (len(self.columns) > 1)} {letters})" if letters else ""
        return f"row{'s' * (self.count > 1)} {rows}{within}"


@dataclass(frozen=True)
class Dialect:
    """A text file's delimiter, and whether the file or the user stated it."""

    delimiter: str
    stated: bool


class Body:
    def __init__(
        self,
        header: Row,
        first_rows: list[Row],
        wanted: list[int],
        every_column: bool,
        dialect: Dialect | None,
        options: ReadOptions,
    ) -> None:
        self._header, self._wanted, self._dialect, self._options = header, wanted, dialect, options
        self._width = width = len(header.cells)
        self._names = [plain(cell) for cell in header.cells]
        self._spellings = {cell.lower() for cell in header.cells if cell}
        self._first_named = filled(header)[0]
        sample = [row for row in first_rows if any(cell_at(row, at) for at in wanted or range(width))]
        self._likeness = Likeness(sample)
        self._full = {at for at in self._likeness.full_columns if at < width}
        # A heading past an empty one, over a column with little in it, is a note's.
        gap = next((at for at in range(self._first_named, width) if not header.cells[at]), width)
        self._used = sorted({*wanted, *range(gap), *self._full}) if every_column or not wanted else wanted
        if dialect and options.header_row is None:
            self._check_row_names(sample)

    def read(self, rows: Iterable[Row], ignored: list[str]) -> Iterator[Row]:
        notes, beside, repeats = Places(), Places(), Places()
        width, used, first_named, spellings = self._width, self._used, self._first_named, self._spellings
        check = self._with_sound_quotes if self._dialect else self._with_sound_values
        cells_read = 0
        for row in rows:
            length = len(row.cells)
            if (cells_read := cells_read + max(length, width)) > limits.MAX_CELLS:
                raise PastLimit(limits.MAX_CELLS, "cells")
            if length < width:
                padding = [""] * (width - length)
                row = Row(row.number, row.cells + padding, [*row.values, *padding])
            row = check(row)
            cells = row.cells
            if not (cells[used[0]] or any(cells[at] for at in used) or self._is_unfinished(row)):
                notes.add(row.number, filled(row))
            elif cells[first_named].lower() in spellings and self._repeats_header(row):
                repeats.add(row.number)
            elif length > width:
                self._check_overflow(row)
                beside.add(row.number, (at for at in filled(row) if at >= width))
                yield Row(row.number, cells[:width], row.values[:width])
            else:
                yield row
        found = {"Notes beside the data": beside, "Notes outside the columns in use": notes}
        found["Repeats of the header"] = repeats
        ignored.extend(f"{what} were ignored: {places}." for what, places in found.items() if places.count)

    def _is_unfinished(self, row: Row) -> bool:
        """A row of data whose wanted cells were left empty. It is passed on, for the caller to refuse."""
        others = [at for at in self._full if at not in self._used]
        present = [at for at in others if row.cells[at]]
        alike = any(self._likeness.count(at, row.cells[at]) > (len(row.cells[at]) > 20) for at in present)
        return not is_labelled(row) and (alike or 1 < len(present) == len(others))

    def _repeats_header(self, row: Row) -> bool:
        names = [plain(cell) for cell in row.cells[: self._width]]
        if len(self._spellings) < 2 or sorted(names) != sorted(self._names):
            return False
        if names != self._names:
            raise UnusableInput(
                f"Row {row.number} repeats the header with its columns in another order. "
                "Put all rows under one header."
            )
        return True

    def _with_sound_values(self, row: Row) -> Row:
        for at in self._wanted:
            if isinstance(value := row.values[at], Unreadable):
                raise UnusableInput(f"Cell {letter(at)}{row.number} {value.cause}.")
        return row

    def _with_sound_quotes(self, row: Row) -> Row:
        """Two stray quotation marks make one cell of all the rows between them."""
        if not self._dialect or "\n" not in "".join(row.cells):
            return row
        for at, cell in enumerate(row.cells):
            whole_rows = cell.count(self._dialect.delimiter) >= cell.count("\n") * (self._width - 1)
            if "\n" in cell and (at in self._wanted or whole_rows) and not self._options.multiline:
                raise UnusableInput(
                    f"Cell {letter(at)}{row.number} runs over several lines, so a stray quotation mark may "
                    "have swallowed rows. Remove it, or allow such cells with "
                    f"{self._options.name('multiline')}."
                )
        return Row(row.number, [cell.strip() for cell in row.cells], [str(v).strip() for v in row.values])

    def _check_overflow(self, row: Row) -> None:
        """Text just past the last column is a note, unless an unquoted delimiter has pushed it there."""
        if not self._dialect or not row.cells[self._width]:
            return
        if self._width == 1 and not self._dialect.stated:
            raise UnusableInput(
                f"Row {row.number} could be one cell or several, under a header of one. "
                f"Say what separates cells with {self._options.name('delimiter')}."
            )
        count = self._likeness.count
        if any(count(at, row.cells[at]) <= 1 < count(at, row.cells[at + 1]) for at in self._used):
            raise UnusableInput(
                f"Row {row.number} has more cells than the header, and they look shifted to the right. "
                "Put quotation marks around any cell that holds the delimiter."
            )

    def _check_row_names(self, sample: list[Row]) -> None:
        """R's write.table gives row names no heading, so every heading stands one column too far left."""
        longer = sum(bool(cell_at(row, self._width)) for row in sample)
        counts_up = len(sample) > 1 and all(row.cells[0] == str(at) for at, row in enumerate(sample, 1))
        if longer > 1 and (longer == len(sample) or (counts_up and longer * 2 > len(sample))):
            raise UnusableInput(
                f"The rows have more cells than the header in row {self._header.number}, so the headings may "
                "stand over the wrong columns. Give each a heading (in R, write with row.names=FALSE), "
                f"or confirm the header as it is with {self._options.name('header_row')}."
            )
