"""What a caller asks of the table reader, and what it gets."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from app.core.errors import UnusableInput
from app.core.text import counted, fold, listed, quoted

Value = str | int | float

# How R, Excel, SAS, pandas and databases write a missing value.
MISSING = frozenset({"NA", "N/A", "#N/A", ".", "NaN", "nan", "NULL"})
NO_RESULT = "#FORMULA"
# Given in place of a heading, it turns off a column that would be found by its usual names.
NO_COLUMN = "none"

EXPONENT = re.compile(r"\d[.,]\d+[eE][+-]?\d+")
_MONTH = (
    "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
    "|mrz|mai|okt|dez|ene|abr|ago|dic|avr|janv|juin|juil|sept)"  # in German, Spanish and French
)
_MANGLED = re.compile(
    rf"(19|20)\d\d-(0\d|1[0-2])-[0-3]\d( [\d:]+)?|\d\d?[/.]\d\d?[/.](19|20)\d\d"
    rf"|\d\d?(-|\. ){_MONTH}(-\d+)?|{_MONTH}-\d\d|{EXPONENT.pattern}",
    re.IGNORECASE,
)
MANGLED_CODE = (
    "code is a date, an exponent or a mark for a missing value. A spreadsheet may have changed it. "
    "Format the column as text, and enter the codes again."
)


def is_mangled(code: str) -> bool:
    """Whether a code looks like what a spreadsheet makes of one, such as 2026-03-12 or 1.2E+05."""
    return code in MISSING or _MANGLED.fullmatch(code) is not None


def is_turned_off(heading: str | None) -> bool:
    return heading is not None and fold(heading) == NO_COLUMN


@dataclass(frozen=True)
class Column:
    """A column to find under any of `names`. `option` is the flag or parameter by which a user names it.

    Sheets whose names are among `sheet_names` stand in for the column: each holds the rows of that value.
    """

    key: str
    names: tuple[str, ...]
    option: str
    required: bool = True
    sheet_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class ReadOptions:
    """What settles an ambiguous file. With `as_flags` off, messages name query parameters instead."""

    encoding: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    multiline: bool = False
    as_flags: bool = True

    def name(self, option: str) -> str:
        return f"--{option.replace('_', '-')}" if self.as_flags else f"the parameter `{option}`"


class Row(NamedTuple):
    """`number` is the one that a spreadsheet shows. `cells` is text to compare, `values` is to write back."""

    number: int
    cells: list[str]
    values: Sequence[Value]
    fields: int = 0  # In a text file: how many cells the line has, with the empty ones at its end.

    def as_written(self, at: int) -> str:
        """A code is never rewritten, whereas in `cells` the text 101.0 is 101."""
        value = self.values[at]
        if isinstance(value, StyledInt | StyledFloat):
            raise UnusableInput(
                f"Cell {letter(at)}{self.number} holds a code, but its number format may show it otherwise "
                "than it is stored. Format the column as text, and enter the codes again."
            )
        return value if isinstance(value, str) else self.cells[at]


class Table:
    """`rows` is read once and may raise, so act on nothing before its end.

    Only then are `ignored` and `row_count` whole.
    """

    def __init__(
        self, header: list[str], index: dict[str, int], rows: Iterator[Row], ignored: list[str]
    ) -> None:
        self.header = header
        self.index = index
        self.ignored = ignored
        self.row_count = 0
        self.rows = self._counted(rows)
        # Where rows are not numbered as a spreadsheet shows them: a sentence on how they are.
        self.numbering = ""

    def _counted(self, rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            self.row_count += 1
            yield row

    @property
    def unread(self) -> dict[int, str]:
        """By their places, the headings of the columns that nobody asked for."""
        return {at: name for at, name in enumerate(self.header) if name and at not in self.index.values()}

    @property
    def taken(self) -> str:
        """A sentence with the number of rows, and the heading of each column that was used."""
        used = []
        for key, at in self.index.items():
            purpose = key.removeprefix("factor ").replace("_", " ")
            is_plain = fold(self.header[at]) == fold(purpose)
            used.append(quoted(self.header[at]) if is_plain else f"{quoted(self.header[at])} (as {purpose})")
        return f"Read {counted(self.row_count, 'row')} under the headings {', '.join(used)}."

    def left_out(self, advice: str = "") -> list[str]:
        """`ignored`, and then the columns that were not read, with this advice."""
        if not self.unread:
            return list(self.ignored)
        unread = listed(map(quoted, self.unread.values()))
        return [*self.ignored, f"These columns were not read: {unread}. {advice}".strip()]

    @contextmanager
    def explaining_row_numbers(self) -> Iterator[None]:
        """Add `numbering` to any refusal of a row."""
        try:
            yield
        except UnusableInput as error:
            if self.numbering and str(error).startswith("Row "):
                raise UnusableInput(f"{error} {self.numbering}") from None
            raise


class StyledInt(int):
    """A workbook's number under a format that the reader does not apply, such as `#,##0.00`."""


class StyledFloat(float):
    """Likewise."""


class DateText(str):
    """A workbook's date or time as text, which can be written back as the date that it was."""

    days: float  # since the end of 1899, as workbooks count them
    number_format: str | int

    @property
    def shows_no_day(self) -> bool:
        """Whether the sheet shows only its month, as the built-in format 17 does."""
        if isinstance(self.number_format, int):
            return self.number_format == 17
        return "y" in self.number_format.lower() and "d" not in self.number_format.lower()

    @classmethod
    def of(cls, text: str, days: float, number_format: str | int) -> "DateText":
        cell = cls(text)
        cell.days = days
        cell.number_format = number_format
        return cell


class Unreadable(str):
    """A workbook's cell whose true value is not in the file. It does no harm outside the columns in use."""

    cause: str

    @classmethod
    def because(cls, cause: str, shown: str) -> "Unreadable":
        cell = cls(shown)
        cell.cause = cause
        return cell


def letter(column: int) -> str:
    """A column's name in a spreadsheet: 0 is A, and 26 is AA."""
    return (letter(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
