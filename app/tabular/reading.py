"""The one reader for lists, rosters and kit files.

A list is secret, so the reader works in memory, and nothing that it says quotes a row of data.
"""

import codecs
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from app.core.errors import UnusableInput
from app.core.text import listed, quoted
from app.tabular import limits
from app.tabular.body import Body, Dialect
from app.tabular.continued import continued_rows, looks_continued
from app.tabular.delimited import TextFile
from app.tabular.header import WINDOW, column_index, find_header
from app.tabular.limits import PastLimit
from app.tabular.named_sheets import joined, sheets_named_after_values
from app.tabular.numbers import read_number
from app.tabular.places import Places
from app.tabular.sheet_xml import Hidden
from app.tabular.sheets import fitting_sheet, named_sheet, sheet_names
from app.tabular.table import Column, ReadOptions, Row, Table, letter
from app.tabular.workbook import Sheet, Workbook

__all__ = [
    "HIDDEN",
    "Column",
    "PastLimit",
    "ReadOptions",
    "Row",
    "Table",
    "read_file",
    "read_number",
    "read_table",
]

HIDDEN = "were read like the others"
"""In each sentence about hidden rows or columns."""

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
    request = _Request(columns, options, every_column)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _from_workbook(Workbook(data), request)
    return _from_text(TextFile(data, options), request)


@dataclass(frozen=True)
class _Request:
    columns: Sequence[Column]
    options: ReadOptions
    every_column: bool


def _from_text(text: TextFile, request: _Request) -> Table:
    stated = text.stated_delimiter()
    dialect = Dialect(stated or text.find_delimiter(request.columns), stated is not None)
    rows = text.rows(dialect.delimiter)
    notices = list(text.notices)
    if request.options.header_row is None and text.has_row_names(dialect.delimiter):
        header = next(rows)
        moved = Row(header.number, ["", *header.cells], ["", *header.values], header.fields + 1)
        rows = itertools.chain([moved], rows)
        notices.append("The first column has no heading, and was taken for R's row names.")
    return _table(rows, request, notices, dialect=dialect)


def _from_workbook(book: Workbook, request: _Request) -> Table:
    options = request.options
    if not options.sheet and looks_continued(book):
        said = f"Sheets {sheet_names(book.sheets)} were read as one, and their rows numbered so."
        return _table(continued_rows(book, options), request, [said])
    named = named_sheet(book, options) if options.sheet else None
    try:
        sheet = named or fitting_sheet(book, request.columns, options)
        table = _from_sheet(book, sheet, request)
        read = [sheet]
    except PastLimit:
        raise
    except UnusableInput:
        candidates = [named] if named else [sheet for sheet in book.sheets if not sheet.hidden]
        column, read = sheets_named_after_values(candidates, request.columns)
        if column is None:
            raise
        optional = [replace(other, required=False) if other is column else other for other in request.columns]
        table = joined(
            read, column, lambda sheet: _from_sheet(book, sheet, replace(request, columns=optional))
        )
    if others := [other for other in book.sheets if other not in read]:
        which = f"Sheets {sheet_names(read)} were" if read[1:] else f"Sheet {quoted(read[0].name)} was"
        table.ignored.insert(0, f"{which} read. Others were ignored: {sheet_names(others)}.")
    return table


def _from_sheet(book: Workbook, sheet: Sheet, request: _Request) -> Table:
    hidden = Hidden()
    return _table(book.rows(sheet, hidden), request, [], hidden=hidden)


def _table(
    rows: Iterator[Row],
    request: _Request,
    ignored: list[str],
    *,
    dialect: Dialect | None = None,
    hidden: Hidden | None = None,
) -> Table:
    """Find the header among these rows, and take those below it."""
    first_rows = list(itertools.islice(rows, WINDOW))
    header = find_header(first_rows, request.columns, request.options)
    index = column_index(header, request.columns)
    if at := first_rows.index(header):
        above = Places()
        for row in first_rows[:at]:
            above.add(row.number)
        ignored.append(f"The header is row {header.number}. What is above it was ignored: {above}.")
    below = first_rows[at + 1 :]
    body = Body(header, below, sorted(set(index.values())), request.every_column, dialect, request.options)
    names = [str(cell).strip() for cell in (header.values if dialect else header.cells)]

    def data() -> Iterator[Row]:
        yield from body.read(itertools.chain(below, rows), ignored)
        if hidden:
            ignored.extend(_of_hidden(hidden, {at: names[at] for at in body.used}))

    return Table(names, index, data(), ignored)


def _of_hidden(hidden: Hidden, used: dict[int, str]) -> Iterator[str]:
    if hidden.rows.count:
        yield f"Hidden rows {HIDDEN}: {hidden.rows}."
    if columns := [f"{letter(at)} ({quoted(name)})" for at, name in used.items() if at in hidden.columns]:
        yield f"Hidden columns {HIDDEN}: {listed(columns)}."
