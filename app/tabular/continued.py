"""A table too long for one sheet, which Sealedlot writes as `Schema`, `Schema 2` and so on."""

from collections.abc import Iterator

from app.core.errors import UnusableInput
from app.core.text import quoted
from app.tabular import limits
from app.tabular.limits import PastLimit
from app.tabular.table import ReadOptions, Row
from app.tabular.workbook import Workbook


def looks_continued(book: Workbook) -> bool:
    first, *later = book.sheets
    named = all(sheet.name == f"{first.name} {page}" for page, sheet in enumerate(later, 2))
    if not later or not named or any(sheet.hidden for sheet in book.sheets):
        return False
    header = next(book.rows(first), None)
    return header is not None and all(next(book.rows(sheet), None) == header for sheet in later)


def continued_rows(book: Workbook, options: ReadOptions) -> Iterator[Row]:
    """Numbered as if on one sheet. Only a full sheet is continued: after any other, the next is a rival."""
    before = 0
    for sheet in book.sheets:
        rows, last = book.rows(sheet), 0
        if before:
            next(rows)
        for row in rows:
            if before + (last := row.number) > limits.MAX_ROWS:
                raise PastLimit(limits.MAX_ROWS, "rows")
            yield row._replace(number=before + last)
        if last < limits.SHEET_ROWS and sheet is not book.sheets[-1]:
            raise UnusableInput(
                f"Sheet {quoted(sheet.name)} and the next could each be the table. "
                f"Name the one to read with {options.name('sheet')}."
            )
        before += last - 1
