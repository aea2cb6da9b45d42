"""The rows of a csv or tsv file, and which delimiter it has."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from app.core.errors import UnusableInput
from app.tabular import limits
from app.tabular.code_pages import assumption, table_encoding
from app.tabular.header import WINDOW, matches
from app.tabular.limits import PastLimit
from app.tabular.table import Column, ReadOptions, Row
from app.tabular.writing import RUNNABLE

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}

_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n?', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")
_COMMA_IN_NUMBER = re.compile(r"(?<=\d),(?=\d)")
_QUOTED_HEADINGS = re.compile(r'"[^"]*"([ \t]"[^"]*")*\s*')
_NEEDS_CARE = re.compile(r"\0['=]|[.,]00?\0")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')
_WHOLE = re.compile(r"(-?(?:0|[1-9]\d*))[.,]00?")


class TextFile:
    def __init__(self, data: bytes, options: ReadOptions) -> None:
        self._data = data
        self._options = options
        self._encoding = table_encoding(data, options.encoding, options.name("encoding"))
        self.notices = assumption(self._encoding, options.encoding, options.name("encoding"))
        if not self._encoding.startswith(("utf-16", "utf-32")):
            lines = data.count(b"\n") or data.count(b"\r")
            unended = 0 if data.endswith((b"\n", b"\r")) else 1
            if lines + unended > limits.MAX_ROWS:
                raise PastLimit(limits.MAX_ROWS, "rows")
        self._sep_line = _SEP_LINE.fullmatch(self._open().readline(2000).removeprefix("\ufeff"))

    def stated_delimiter(self) -> str | None:
        if (given := self._options.delimiter) is None:
            return self._sep_line[1] if self._sep_line and self._sep_line[1] != '"' else None
        delimiter = DELIMITERS.get(given.lower(), given.replace("\\t", "\t"))
        if delimiter not in DELIMITERS.values():
            raise UnusableInput(f"Give {self._options.name('delimiter')} one of: {', '.join(DELIMITERS)}.")
        return delimiter

    def find_delimiter(self, columns: Sequence[Column]) -> str:
        """The one that brings out the most wanted headers, and then cuts the most rows to one length."""
        samples = {delimiter: self._sample(delimiter) for delimiter in ",;\t|"}
        scores = {delimiter: _score(rows, columns) for delimiter, rows in samples.items()}
        best = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
        score = scores[best[0]]
        if not score.rows_of_one_length:
            return " " if self._is_spaced(columns, score) else best[0]
        split = [",".join(map(str, row.values)) for row in samples[","] if len(row.cells) > 1]
        if best[0] == ",":
            # Commas are common in text and numbers. Another sign in every such row is there for a reason.
            rivals = [sign for sign in ";\t|" if _is_rival(sign, samples, scores)]
            only_in_numbers = not any("," in _COMMA_IN_NUMBER.sub("", line) for line in split[1:])
            best = rivals if rivals and split[1:] and only_in_numbers else [*dict.fromkeys(best + rivals)]
        if len(best) > 1:
            names = " or ".join(f"{name}s" for name, sign in DELIMITERS.items() if sign in best)
            raise UnusableInput(
                f"The cells could be separated by {names}. Say which with {self._options.name('delimiter')}."
            )
        one_column_of_decimals = best == [","] and all(map(_DECIMAL_COMMA.fullmatch, split))
        return ";" if one_column_of_decimals else best[0]

    def _is_spaced(self, columns: Sequence[Column], unsplit: "_Score") -> bool:
        """Names hold spaces, so only R's quoted headings, or a wanted one, make the space a delimiter."""
        rows = self._sample(" ")
        if not rows or len({row.fields for row in rows[1:]}) != 1:
            return False
        if self.has_row_names(" "):
            return True
        has_more_headings = _score(rows[:1], columns).headings > unsplit.headings
        return rows[0].fields == rows[1].fields > 1 and (self._has_quoted_headings() or has_more_headings)

    def _has_quoted_headings(self) -> bool:
        return _QUOTED_HEADINGS.fullmatch(self._open().readline(limits.MAX_ROW_TEXT)) is not None

    def has_row_names(self, delimiter: str) -> bool:
        """R's write.table starts each row with its name in quotes, and gives that column no heading."""
        if delimiter not in " \t" or not self._has_quoted_headings():
            return False
        lines = itertools.islice(self._open(), 1, WINDOW)
        if not all(line.startswith('"') for line in lines if line.strip()):
            return False
        sample = self._sample(delimiter)
        below = sample[1:]
        are_names = len({row.cells[0] for row in below}) == len(below) > 0
        return are_names and all(row.fields == sample[0].fields + 1 for row in below)

    def rows(self, delimiter: str) -> Iterator[Row]:
        """Rows that hold anything, without their trailing empty cells."""
        number = row_text = 0
        space_after_quote = re.compile(rf'("[^"]*")(?:[ \xa0]+(?={re.escape(delimiter)}|$))?')

        def lines() -> Iterator[str]:
            nonlocal row_text
            text = self._open()
            if self._sep_line:
                text.readline()
            while line := text.readline(limits.MAX_ROW_TEXT + 1):
                if (row_text := row_text + len(line)) > limits.MAX_ROW_TEXT:
                    raise PastLimit(limits.MAX_ROW_TEXT, f"characters in a row, at row {number + 1}")
                if "\0" in line:
                    raise UnusableInput(
                        f"Row {number + 1} holds a zero byte: the file is damaged, or is not csv or xlsx."
                    )
                if '" ' in line or '"\xa0' in line:
                    line = space_after_quote.sub(r"\1", line)
                # Joined files keep their byte-order marks, and DOS ends a file with Control-Z.
                yield line.replace("\ufeff", "").rstrip("\x1a")

        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for number, raw in enumerate(reader, 1):
                row_text = 0
                if number > limits.MAX_ROWS:
                    raise PastLimit(limits.MAX_ROWS, "rows")
                if row := _row(number, raw):
                    yield row
        except csv.Error as error:
            if "field limit" in str(error) and row_text and reader.line_num == number + 1:
                raise PastLimit(limits.MAX_CELL_TEXT, f"characters in a cell, at row {number + 1}") from None
            raise UnusableInput(
                f"Row {number + 1} has a quotation mark that is not closed where its cell ends. "
                "Close it or remove it."
            ) from None

    def _open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self._data), self._encoding)

    def _sample(self, delimiter: str) -> list[Row]:
        rows: list[Row] = []
        # Under a wrong delimiter, sound quotes look broken. Under the right one, the error comes again.
        with suppress(UnusableInput):
            rows.extend(itertools.islice(self.rows(delimiter), WINDOW))
        return rows


class _Score(NamedTuple):
    """How well a delimiter fits. Earlier fields outrank later ones."""

    headings: int
    headings_among_others: bool
    rows_of_one_length: int


def _score(rows: list[Row], columns: Sequence[Column]) -> _Score:
    fits = [(len(matches(row, columns)), len(row.cells) > 1) for row in rows]
    found, among_others = max(fits, default=(0, False))
    lengths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return _Score(found, bool(found) and among_others, max(lengths.values(), default=0))


def _is_rival(sign: str, samples: dict[str, list[Row]], scores: dict[str, _Score]) -> bool:
    """Whether it splits every row that the comma splits, and finds as many headings."""
    by_sign = {row.number for row in samples[sign] if row.fields > 1}
    by_comma = {row.number for row in samples[","] if len(row.cells) > 1}
    return by_comma <= by_sign and scores[sign].headings >= scores[","].headings


def _row(number: int, raw: list[str]) -> Row | None:
    # A line break at a cell's edge stays until the check for swallowed rows has seen it.
    cells = [cell if "\n" in cell and cell.strip() else cell.strip() for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    if not cells:
        return None
    if len(cells) > limits.MAX_COLUMNS:
        raise PastLimit(limits.MAX_COLUMNS, f"columns, at row {number}")
    if not _NEEDS_CARE.search("\0" + "\0".join(cells) + "\0"):
        return Row(number, cells, cells, len(raw))
    values = [_unwrapped(cell) for cell in cells]
    return Row(number, [whole[1] if (whole := _WHOLE.fullmatch(v)) else v for v in values], values, len(raw))


def _unwrapped(cell: str) -> str:
    if cell.startswith("'") and RUNNABLE.match(cell):
        return cell[1:].strip()
    return kept[1].strip() if (kept := _KEPT_AS_TEXT.fullmatch(cell)) else cell
