"""The one reader for lists, rosters and kit files.

A list is secret, so the reader works in memory, and nothing that it says quotes a row of data.
"""

import codecs
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from app.core.errors import UnusableInput
from app.core.text import fold, listed, quoted
from app.tabular import limits
from app.tabular.body import Body, Dialect
from app.tabular.continued import continued_rows, looks_continued
from app.tabular.delimited import TextFile
from app.tabular.header import WINDOW, NoHeader, column_index, find_header, matches
from app.tabular.limits import PastLimit
from app.tabular.numbers import read_number
from app.tabular.places import Places
from app.tabular.table import Column, ReadOptions, Row, Table
from app.tabular.workbook import Sheet, Workbook

__all__ = ["Column", "PastLimit", "ReadOptions", "Row", "Table", "read_file", "read_number", "read_table"]

_NO_OPTIONS = ReadOptions()
_SAVE_AGAIN = "Save it as csv, or as xlsx with no password."
# How each starts, what it is, and what to do.
_OTHER_FORMS = (
    (rb"\xd0\xcf\x11\xe0", "an old xls workbook, or a workbook with a password", _SAVE_AGAIN),
    (rb"\x1f\x8b", "compressed with gzip", _SAVE_AGAIN),
    (rb"%PDF-", "a PDF", _SAVE_AGAIN),
    (rb"\s*<\?xml", "XML", _SAVE_AGAIN),
    (rb"(?i)\s*<(!doctype|html|head|body|meta|style|div|table)[\s>]", "a web page", _SAVE_AGAIN),
    (rb"\{\\rtf", "rich text", _SAVE_AGAIN),
    (rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\x00", "a Stata dataset", "In Stata, use export delimited."),
    (rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS dataset", "In SAS, use PROC EXPORT."),
    (rb"\$FL[23]@\(#\)", "an SPSS dataset", "In SPSS, use SAVE TRANSLATE with TYPE=CSV."),
    (rb"\s*(\[\s*)?\{\s*\"[^\"]*\"\s*:|\s*\[\s*\[", "JSON", "Export it again as csv."),
)


def read_file(path: Path) -> bytes:
    if path.stat().st_size <= limits.MAX_BYTES:
        # A pipe has no size, so the read is bounded too.
        with path.open("rb") as file:
            if len(data := file.read(limits.MAX_BYTES + 1)) <= limits.MAX_BYTES:
                return data
    raise PastLimit(limits.MAX_BYTES, "bytes")


def read_table(
    data: bytes, columns: Sequence[Column], options: ReadOptions = _NO_OPTIONS, *, every_column: bool = False
) -> Table:
    """A csv, tsv or xlsx file, told by content.

    A row with text in one of `columns` is data. With `every_column`, as for a roster, or where none of
    `columns` is there, so is a row with text anywhere under the header.
    """
    if len(data) > limits.MAX_BYTES:
        raise PastLimit(limits.MAX_BYTES, "bytes")
    for start, form, advice in _OTHER_FORMS:
        if re.match(start, data[:2000].removeprefix(codecs.BOM_UTF8)):
            raise UnusableInput(f"The file is {form}. {advice}")
    ignored: list[str] = []
    rows, dialect = _source(data, columns, options, ignored)
    first_rows = list(itertools.islice(rows, WINDOW))
    header = find_header(first_rows, columns, options)
    index = column_index(header, columns)
    if at := first_rows.index(header):
        above = Places()
        for row in first_rows[:at]:
            above.add(row.number)
        ignored.append(f"The header is row {header.number}. What is above it was ignored: {above}.")
    below = first_rows[at + 1 :]
    body = Body(header, below, sorted(set(index.values())), every_column, dialect, options)
    names = [str(cell).strip() for cell in (header.values if dialect else header.cells)]
    return Table(names, index, body.read(itertools.chain(below, rows), ignored), ignored)


def _source(
    data: bytes, columns: Sequence[Column], options: ReadOptions, ignored: list[str]
) -> tuple[Iterator[Row], Dialect | None]:
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        book = Workbook(data)
        if not options.sheet and looks_continued(book):
            ignored.append(f"Sheets {_names(book.sheets)} were read as one, and their rows numbered so.")
            return continued_rows(book, options), None
        sheet = _named_sheet(book, options) if options.sheet else _fitting_sheet(book, columns, options)
        if others := [other for other in book.sheets if other is not sheet]:
            ignored.append(f"Sheet {quoted(sheet.name)} was read. Others were ignored: {_names(others)}.")
        return book.rows(sheet), None
    text = TextFile(data, options)
    stated = text.stated_delimiter()
    dialect = Dialect(stated or text.find_delimiter(columns), stated is not None)
    if text.assumed_western:
        ignored.append(
            "The file is not UTF-8, and was read as Windows-1252. If accents look wrong, name its encoding "
            f"with {options.name('encoding')}."
        )
    return text.rows(dialect.delimiter), dialect


def _names(sheets: Sequence[Sheet]) -> str:
    return listed(quoted(sheet.name) + " (hidden)" * sheet.hidden for sheet in sheets)


def _named_sheet(book: Workbook, options: ReadOptions) -> Sheet:
    exact = [sheet for sheet in book.sheets if sheet.name == options.sheet]
    found = exact or [sheet for sheet in book.sheets if fold(sheet.name) == fold(options.sheet or "")]
    if len(found) != 1:
        raise UnusableInput(f"Give {options.name('sheet')} one of the sheets' names: {_names(book.sheets)}.")
    return found[0]


def _fitting_sheet(book: Workbook, columns: Sequence[Column], options: ReadOptions) -> Sheet:
    """The one visible sheet that holds such a table. A hidden one is read only when it is named."""
    if len(book.sheets) == 1 and not book.sheets[0].hidden:
        return book.sheets[0]
    fits = {sheet: _fit(book, sheet, columns, options) for sheet in book.sheets if not sheet.hidden}
    best = max(fits.values(), default=0)
    found = [sheet for sheet, fit in fits.items() if fit == best]
    settle = f"Name the one to read with {options.name('sheet')}."
    if best > 1 and len(found) > 1:
        raise UnusableInput(f"Sheets {_names(found)} could each be the table. {settle}")
    if not best or len(found) > 1 or (best == 1 and len(fits) < len(book.sheets)):
        wanted = "".join(f" Name the {c.key} column with {c.option}." for c in columns if c.required)
        raise UnusableInput(
            f"No visible sheet holds the table, among {_names(book.sheets)}. {settle}{wanted}"
        )
    return found[0]


def _fit(book: Workbook, sheet: Sheet, columns: Sequence[Column], options: ReadOptions) -> int:
    """0 for an empty sheet, 1 with no header, 2 with a header, and 3 where it has a wanted name."""
    rows = list(itertools.islice(book.rows(sheet), WINDOW))
    try:
        find_header(rows, columns, options)
    except NoHeader:
        return 1 if rows else 0
    except UnusableInput:
        pass  # A doubtful header still makes this sheet a rival.
    return 3 if any(matches(row, columns) for row in rows) else 2
