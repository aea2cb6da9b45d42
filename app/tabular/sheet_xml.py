"""Turns the XML events of an xlsx's texts and sheets into rows."""

import functools
import re
from dataclasses import dataclass, field

from app.tabular import limits
from app.tabular.archive import Attributes, damaged
from app.tabular.cell_formats import CellStyle, Shown, iso_date, plain_number
from app.tabular.limits import PastLimit
from app.tabular.places import Places
from app.tabular.table import NO_RESULT, Row, Unreadable, Value

_PLAIN = CellStyle(plain_number)
_ESCAPE = re.compile(r"_x((?![Dd][89A-Fa-f])[0-9A-Fa-f]{4})_")
_NO_RESULT = "holds a formula whose result was never saved. Open the workbook and save it again"


@functools.lru_cache(maxsize=2**15)
def column_at(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise damaged()
    return functools.reduce(lambda total, c: total * 26 + ord(c) - ord("A") + 1, letters, 0) - 1


class _Texts:
    """Gathers one cell's text, without the phonetic guides that Japanese Excel adds."""

    def __init__(self) -> None:
        self._gathered = ""
        self._inside = self._phonetic = False

    def text(self, text: str) -> None:
        if self._inside and not self._phonetic:
            self._gathered += text
            if len(self._gathered) > limits.MAX_CELL_TEXT:
                raise PastLimit(limits.MAX_CELL_TEXT, "characters in a cell")

    def _take(self) -> str:
        text, self._gathered = self._gathered, ""
        if "_x" in text:
            text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
        return text.strip()


class SharedTexts(_Texts):
    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []

    def start(self, tag: str, _: Attributes) -> None:
        self._inside = tag == "t"
        self._phonetic |= tag == "rPh"

    def end(self, tag: str) -> None:
        self._inside = False
        self._phonetic &= tag != "rPh"
        if tag == "si":
            self.texts.append(self._take())


@dataclass
class Hidden:
    """What a sheet holds and does not show. It is whole once the sheet has been read."""

    rows: Places = field(default_factory=Places)
    columns: set[int] = field(default_factory=set)


def _is_hidden(attributes: Attributes, size: str) -> bool:
    return attributes.get("hidden") in ("1", "true") or attributes.get(size) == "0"


class SheetRows(_Texts):
    def __init__(
        self, texts: list[str], formats: dict[str, CellStyle], uncalculated: bool, hidden: Hidden
    ) -> None:
        super().__init__()
        self._hidden = hidden
        self._row_is_hidden = False
        self.rows: list[Row] = []
        self._texts, self._formats, self._uncalculated = texts, formats, uncalculated
        self._number = self._all_text = self._row_text = 0
        self._at = -1
        self._cells: list[str] = []
        self._values: list[Value] = []
        self._cell: Attributes = {}
        self._formula = self._has_result = self._in_row = False

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "c":
            self._cell, self._formula, self._gathered = attributes, False, ""
            self._has_result = False
        elif tag == "is":
            self._gathered = ""  # Some programs write the text as a value too.
        elif tag in ("v", "t"):
            self._inside = tag == "t" or not self._has_result
            self._has_result = True
        elif tag == "row":
            self._start_row(int(attributes.get("r", self._number + 1)))
            self._row_is_hidden = _is_hidden(attributes, "ht")
        elif tag == "col" and _is_hidden(attributes, "width"):
            last = min(int(attributes["max"]), limits.MAX_COLUMNS)
            self._hidden.columns.update(range(max(int(attributes["min"]) - 1, 0), last))
        elif tag == "f":
            self._formula = True
        elif tag == "rPh":
            self._phonetic = True

    def end(self, tag: str) -> None:
        self._inside = False
        if tag == "c":
            self._end_cell()
        elif tag == "row":
            self._in_row = False
            if self._cells:
                self.rows.append(Row(self._number, self._cells, self._values))
                if self._row_is_hidden:
                    self._hidden.rows.add(self._number)
        elif tag == "rPh":
            self._phonetic = False

    def _start_row(self, number: int) -> None:
        if number <= self._number or self._in_row:
            raise damaged()
        if number > limits.MAX_ROWS:
            raise PastLimit(limits.MAX_ROWS, "rows")
        # One long shared text can stand in any number of cells.
        self._all_text += self._row_text
        if self._all_text > limits.MAX_UNPACKED:
            raise PastLimit(limits.MAX_UNPACKED, "bytes when unpacked")
        self._number, self._at, self._row_text, self._in_row = number, -1, 0, True
        self._cells, self._values = [], []

    def _end_cell(self) -> None:
        address = self._cell.get("r")
        at = column_at(address.rstrip("0123456789")) if address else self._at + 1
        if at <= self._at or not self._in_row:
            raise damaged()
        self._at = at
        text, value = self._shown(self._take())
        if not text:
            return
        if at >= limits.MAX_COLUMNS:
            raise PastLimit(limits.MAX_COLUMNS, f"columns, at row {self._number}")
        self._row_text += len(text)
        if self._row_text > limits.MAX_ROW_TEXT:
            raise PastLimit(limits.MAX_ROW_TEXT, f"characters in a row, at row {self._number}")
        if gap := at - len(self._cells):
            self._cells += [""] * gap
            self._values += [""] * gap
        self._cells.append(text)
        self._values.append(value)

    def _shown(self, text: str) -> Shown:
        kind = self._cell.get("t", "n")
        # Programs that write formulas without working them out leave no result, or a 0 in its place.
        lacks_a_number = kind == "n" and (not text or (text == "0" and self._uncalculated))
        if self._formula and (lacks_a_number or not self._has_result):
            return NO_RESULT, Unreadable.because(_NO_RESULT, NO_RESULT)
        if not text:
            return "", ""
        style = self._formats.get(self._cell.get("s", "0"), _PLAIN)
        if kind == "n":
            return style.of_number(float(text))
        if kind == "e":
            return text, Unreadable.because("holds a spreadsheet error. Correct it", text)
        if kind == "s":
            if not text.isdecimal():
                raise damaged()
            text = self._texts[int(text)]
        elif kind == "b":
            text = "TRUE" if text in ("1", "true") else "FALSE"
            return text, text
        elif kind == "d":
            return iso_date(text)
        if text and (style.before_text or style.after_text):
            text = f"{style.before_text}{text}{style.after_text}".strip()
        return text, text
