"""Which of a workbook's sheets holds the table."""

import itertools
from collections.abc import Sequence

from app.core.errors import UnusableInput
from app.core.text import fold, listed, quoted
from app.tabular.header import WINDOW, NoHeader, find_header, matches
from app.tabular.table import Column, ReadOptions
from app.tabular.workbook import Sheet, Workbook


def sheet_names(sheets: Sequence[Sheet]) -> str:
    return listed(quoted(sheet.name) + " (hidden)" * sheet.hidden for sheet in sheets)


def named_sheet(book: Workbook, options: ReadOptions) -> Sheet:
    exact = [sheet for sheet in book.sheets if sheet.name == options.sheet]
    found = exact or [sheet for sheet in book.sheets if fold(sheet.name) == fold(options.sheet or "")]
    if len(found) != 1:
        raise UnusableInput(
            f"Give {options.name('sheet')} one of the sheets' names: {sheet_names(book.sheets)}."
        )
    return found[0]


def fitting_sheet(book: Workbook, columns: Sequence[Column], options: ReadOptions) -> Sheet:
    """The one visible sheet that holds such a table. A hidden one is read only when it is named."""
    if len(book.sheets) == 1 and not book.sheets[0].hidden:
        return book.sheets[0]
    fits = {sheet: _fit(book, sheet, columns, options) for sheet in book.sheets if not sheet.hidden}
    best = max(fits.values(), default=0)
    found = [sheet for sheet, fit in fits.items() if fit == best]
    settle = f"Name the one to read with {options.name('sheet')}."
    has_sites = any(column.key == "site" for column in columns)
    per_site = " Sheets that are named after a design's sites are read together." if has_sites else ""
    if best > 1 and len(found) > 1:
        raise UnusableInput(f"Sheets {sheet_names(found)} could each be the table. {settle}{per_site}")
    if not best or len(found) > 1 or (best == 1 and len(fits) < len(book.sheets)):
        wanted = "".join(f" Name the {c.key} column with {c.option}." for c in columns if c.required)
        raise UnusableInput(
            f"No visible sheet holds the table, among {sheet_names(book.sheets)}. {settle}{wanted}"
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
