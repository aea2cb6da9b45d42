"""A workbook with a sheet for each value of a column, such as one for each site, read as one table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from app.core.errors import UnusableInput
from app.core.text import fold, listed, quoted
from app.tabular import limits
from app.tabular.header import plain
from app.tabular.limits import PastLimit
from app.tabular.table import Column, Row, Table
from app.tabular.workbook import Sheet


def sheets_named_after_values(
    sheets: Sequence[Sheet], columns: Sequence[Column]
) -> tuple[Column | None, list[Sheet]]:
    """The column whose values some of these sheets are named after, and those sheets."""
    for column in columns:
        values = set(map(fold, column.sheet_names))
        if found := [sheet for sheet in sheets if fold(sheet.name) in values]:
            return column, found
    return None, []


@contextmanager
def _within(sheet: Sheet) -> Iterator[None]:
    try:
        yield
    except PastLimit:
        raise
    except UnusableInput as error:
        raise UnusableInput(f"Sheet {quoted(sheet.name)}: {error}") from None


def joined(sheets: Sequence[Sheet], column: Column, read: Callable[[Sheet], Table]) -> Table:
    """The sheets' rows in turn. Unless they have the column, each row gains its sheet's name as that."""
    with _within(sheets[0]):
        first = read(sheets[0])
    has_column = column.key in first.index
    ignored: list[str] = []

    def rows() -> Iterator[Row]:
        before = 0
        starts = []
        for sheet in sheets:
            added = [] if has_column else [sheet.name]
            if before:
                starts.append(f"row 1 of {quoted(sheet.name)} is row {before + 1}")
                whole.numbering = f"Rows are counted on from sheet to sheet: {listed(starts, len(starts))}."
            last = before
            with _within(sheet):
                table = first if sheet is sheets[0] else read(sheet)
                if list(map(plain, table.header)) != list(map(plain, first.header)):
                    raise UnusableInput(f"Its headings are not those of {quoted(sheets[0].name)}.")
                for row in table.rows:
                    last = before + row.number
                    if last > limits.MAX_ROWS:
                        raise PastLimit(limits.MAX_ROWS, "rows")
                    yield Row(last, [*row.cells, *added], [*row.values, *added])
            ignored.extend(f"Sheet {quoted(sheet.name)}: {sentence}" for sentence in table.ignored)
            before = last
        if not has_column:
            ignored.append(f"Each sheet's name was taken as its rows' {column.key}.")
        if whole.numbering:
            ignored.append(whole.numbering)

    if has_column:
        whole = Table(first.header, first.index, rows(), ignored)
    else:
        index = first.index | {column.key: len(first.header)}
        whole = Table([*first.header, "sheet's name"], index, rows(), ignored)
    return whole
