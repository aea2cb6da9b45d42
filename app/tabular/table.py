"""What a caller asks of the table reader, and what it gets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Value = str | int | float

# How R, Excel, SAS, pandas and databases write a missing value.
MISSING = frozenset({"NA", "N/A", "#N/A", ".", "NaN", "nan", "NULL"})
NO_RESULT = "#FORMULA"


@dataclass(frozen=True)
class Column:
    """A column to find under any of `names`. `option` is the flag or parameter by which a user names it."""

    key: str
    names: tuple[str, ...]
    option: str
    required: bool = True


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


@dataclass(frozen=True)
class Table:
    """`rows` is read once and may raise, so act on nothing before its end. Only then is `ignored` whole."""

    header: list[str]
    index: dict[str, int]
    rows: Iterator[Row]
    ignored: list[str]

    @property
    def unread(self) -> dict[int, str]:
        """By their places, the headings of the columns that nobody asked for."""
        return {at: name for at, name in enumerate(self.header) if name and at not in self.index.values()}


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
