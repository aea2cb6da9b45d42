"""Writes tables as csv and xlsx, in bounded memory, with no cell that a spreadsheet would run."""

import csv
import functools
import io
import itertools
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from app.tabular import limits
from app.tabular.table import DateText

Cell = str | int | float | None
Rows = Iterable[Sequence[Cell]]

MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "txt": "text/plain; charset=utf-8",
    "jsonl": "application/x-ndjson",
    "xml": "application/xml",
}

# Text that already has apostrophes before such a sign gets one more, so that removing one always restores it.
RUNNABLE = re.compile(r"'*\s*[=+\-@]")


@dataclass(frozen=True)
class Download:
    """A file that is made as it is read. Its name is never users' text."""

    name: str
    format: str
    chunks: Iterator[bytes]


def table_chunks(format: str, header: Sequence[str], rows: Rows, title: str) -> Iterator[bytes]:
    return xlsx_chunks(header, rows, title) if format == "xlsx" else csv_chunks(header, rows)


def _inert(cell: Cell) -> Cell:
    return f"'{cell}" if isinstance(cell, str) and RUNNABLE.match(cell) else cell


def csv_chunks(header: Sequence[str], rows: Rows) -> Iterator[bytes]:
    """UTF-8 with a byte-order mark, without which Excel garbles accents."""
    yield "\ufeff".encode()
    remaining = itertools.chain([header], rows)
    while some := list(itertools.islice(remaining, 1000)):
        text = io.StringIO()
        csv.writer(text).writerows(map(_inert, row) for row in some)
        yield text.getvalue().encode()


def xlsx_chunks(header: Sequence[str], rows: Rows, title: str) -> Iterator[bytes]:
    """An xlsx is a zip, so it is built in a private temporary folder before its first byte is sent."""
    with tempfile.TemporaryDirectory(prefix="sealedlot-") as folder:
        path = Path(folder, "table.xlsx")
        _write_workbook(path, header, iter(rows), title)
        with path.open("rb") as file:
            while chunk := file.read(2**16):
                yield chunk


def _write_workbook(path: Path, header: Sequence[str], rows: Iterator[Sequence[Cell]], title: str) -> None:
    import xlsxwriter

    sample = list(itertools.islice(rows, 200))
    rows = itertools.chain(sample, rows)
    with xlsxwriter.Workbook(
        path, {"constant_memory": True, "tmpdir": path.parent, "use_zip64": True}
    ) as book:
        bold = book.add_format({"bold": True})
        date_style = functools.cache(lambda written_as: book.add_format({"num_format": written_as}))
        for page in itertools.count(1):
            sheet = book.add_worksheet(title if page == 1 else f"{title} {page}")
            sheet.freeze_panes(1, 0)
            for column, name in enumerate(header):
                widest = max([len(name), *(len(str(row[column] or "")) for row in sample)])
                sheet.set_column(column, column, min(widest + 3, 70))
                sheet.write_string(0, column, name, bold)
            at = 0
            for at, row in enumerate(itertools.islice(rows, limits.SHEET_ROWS - 1), 1):
                for column, cell in enumerate(row):
                    # Never `write`, which turns "=1+1" into a formula.
                    if isinstance(cell, DateText):
                        sheet.write_number(at, column, cell.days, date_style(cell.number_format))
                    elif isinstance(cell, str) and cell:
                        sheet.write_string(at, column, cell)
                    elif isinstance(cell, int | float):
                        sheet.write_number(at, column, cell)
            sheet.autofilter(0, 0, at, len(header) - 1)
            if (following := next(rows, None)) is None:
                return
            rows = itertools.chain([following], rows)
