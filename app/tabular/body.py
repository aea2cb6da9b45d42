"""Sorts the rows below the header into data and notes, and refuses those that cannot be trusted."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from app.core.errors import UnusableInput
from app.tabular import limits
from app.tabular.column_profile import ColumnProfile, cell_at, filled, is_labelled
from app.tabular.header import plain
from app.tabular.limits import PastLimit
from app.tabular.places import Places
from app.tabular.table import NO_RESULT, ReadOptions, Row, Unreadable, letter

_WORDS_IN_A_NOTE = 4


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
        self._profile = ColumnProfile(sample)
        self._full = {at for at in self._profile.full_columns if at < width}
        # A heading past an empty one, over a column with little in it, is a note's.
        gap = next((at for at in range(self._first_named, width) if not header.cells[at]), width)
        self._every_column = every_column or not wanted
        self._used = sorted({*wanted, *range(gap), *self._full}) if self._every_column else wanted
        commonest = Counter(row.fields for row in sample).most_common(1)
        self._usual_fields = max([header.fields, *(fields for fields, _ in commonest)])
        if dialect and not options.multiline:
            self._check_swallowed(header, dialect, [])
        if dialect and options.header_row is None:
            self._check_row_names(sample)

    @property
    def used(self) -> list[int]:
        """The places of the columns whose cells matter."""
        return self._used

    def read(self, rows: Iterable[Row], ignored: list[str]) -> Iterator[Row]:
        notes, beside, repeats = Places(), Places(), Places()
        width, used, first_named, spellings = self._width, self._used, self._first_named, self._spellings
        check = self._with_sound_quotes if self._dialect else self._with_sound_values
        cells_read, last = 0, self._header
        for row in rows:
            length = len(row.cells)
            if row.fields > self._usual_fields and length <= width:
                self._check_empty_overflow(row)
            if (cells_read := cells_read + max(length, width)) > limits.MAX_CELLS:
                raise PastLimit(limits.MAX_CELLS, "cells")
            if length < width:
                padding = [""] * (width - length)
                row = Row(row.number, row.cells + padding, [*row.values, *padding])
            row = check(row)
            cells = row.cells
            in_use = cells[used[0]] or any(cells[at] for at in used) or self._is_unfinished(row)
            if not in_use or ("" in cells and self._is_footnote(row, last)):
                self._check_note(row)
                notes.add(row.number, filled(row))
            elif cells[first_named].lower() in spellings and self._repeats_header(row):
                repeats.add(row.number)
            else:
                last = self._without_notes(row, beside) if length > width else row
                yield last
        found = {"Notes beside the data": beside, "Rows of notes": notes, "Repeats of the header": repeats}
        ignored.extend(f"{what} were ignored: {places}." for what, places in found.items() if places.count)

    def _is_unfinished(self, row: Row) -> bool:
        """A row of data whose wanted cells were left empty. It is passed on, for the caller to refuse."""
        others = [at for at in self._full if at not in self._used]
        present = [at for at in others if row.cells[at]]
        alike = any(self._profile.count(at, row.cells[at]) > (len(row.cells[at]) > 20) for at in present)
        return not is_labelled(row) and (alike or 1 < len(present) == len(others))

    def _is_footnote(self, row: Row, last: Row) -> bool:
        """Where every column is in use: a label, or a sentence after an empty row, alone in its row."""
        if not self._every_column or self._width < 2 or any(row.cells[at] for at in self._wanted):
            return False
        at, *others = filled(row)
        apart = row.number > last.number + 1 and len(row.cells[at].split()) >= _WORDS_IN_A_NOTE
        return not others and (apart or is_labelled(row)) and self._profile.count(at, row.cells[at]) < 2

    def _check_note(self, row: Row) -> None:
        """A row that is quoted whole, or typed with another delimiter, lands in its first cell."""
        pieces = re.split(r"[,;\t|]", row.cells[0] or row.cells[self._first_named], maxsplit=self._width)
        split = Row(row.number, [piece.strip('" ') for piece in pieces], ())
        if len(pieces) > 1 and self._profile.resembles(split):
            raise UnusableInput(
                f"Row {row.number} looks like a row of data in one cell. Split it into columns."
            )

    def _without_notes(self, row: Row, beside: Places) -> Row:
        self._check_overflow(row)
        beside.add(row.number, (at for at in filled(row) if at >= self._width))
        return Row(row.number, row.cells[: self._width], row.values[: self._width])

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
        for at in self._used:
            # A column that is only copied may hold an error, but no stand-in for a value.
            if isinstance(value := row.values[at], Unreadable) and (at in self._wanted or value == NO_RESULT):
                raise UnusableInput(f"Cell {letter(at)}{row.number} {value.cause}.")
        return row

    def _with_sound_quotes(self, row: Row) -> Row:
        if not self._dialect or "\n" not in "".join(row.cells):
            return row
        if not self._options.multiline:
            self._check_swallowed(row, self._dialect, self._wanted)
        cells = [cell.strip() for cell in row.cells]
        return row._replace(cells=cells, values=[str(value).strip() for value in row.values])

    def _check_swallowed(self, row: Row, dialect: Dialect, one_line: list[int]) -> None:
        """Two stray quotation marks make one cell of all the rows between them."""
        for at, cell in enumerate(row.cells):
            whole_rows = cell.count(dialect.delimiter) >= cell.count("\n") * (self._width - 1)
            if "\n" in cell and (at in one_line or whole_rows):
                raise UnusableInput(
                    f"Cell {letter(at)}{row.number} runs over several lines, so a stray quotation mark may "
                    "have swallowed rows. Remove it, or allow such cells with "
                    f"{self._options.name('multiline')}."
                )

    def _check_overflow(self, row: Row) -> None:
        """Text just past the last column is a note, unless an unquoted delimiter has pushed it there."""
        if not self._dialect or not row.cells[self._width]:
            return
        if self._width == 1 and not self._dialect.stated:
            raise UnusableInput(
                f"Row {row.number} could be one cell or several, under a header of one. "
                f"Say what separates cells with {self._options.name('delimiter')}."
            )
        count = self._profile.count
        pushed_out = count(self._width - 1, row.cells[self._width]) > 1
        shifted = any(count(at, row.cells[at]) <= 1 < count(at, row.cells[at + 1]) for at in self._used)
        # A roster's cells are free text, so only a last cell that is like its column shows that none moved.
        unproven = self._every_column and count(self._width - 1, row.cells[self._width - 1]) <= 1
        if pushed_out or shifted or (unproven and row.fields > self._usual_fields):
            raise _too_long(row)

    def _check_empty_overflow(self, row: Row) -> None:
        """Where the last column is mostly empty, an unquoted delimiter pushes only an empty cell out."""
        if self._every_column and self._width - 1 not in self._full and len(filled(row)) > len(self._full):
            raise _too_long(row)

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


def _too_long(row: Row) -> UnusableInput:
    return UnusableInput(
        f"Row {row.number} has more cells than the header, so some may be shifted to the right. "
        "Put quotation marks around any cell that holds the delimiter, or give the last column a heading."
    )
