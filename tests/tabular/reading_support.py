"""Files for the reader's tests."""

import io
import zipfile

import pytest
import xlsxwriter

from app.core.errors import UnusableInput
from app.tabular.reading import Column, ReadOptions, read_table

ARM = Column("arm", ("arm", "treatment", "redcap_randomization_group"), "--arm-column")
SITE = Column("site", ("site", "site name"), "--site-column", required=False)


def read(data, columns=(ARM, SITE), every_column=False, **options):
    data = data.encode() if isinstance(data, str) else data
    table = read_table(data, columns, ReadOptions(**options), every_column=every_column)
    return table, list(table.rows)


def cells(data, columns=(ARM, SITE), **options):
    return [row.cells for row in read(data, columns, **options)[1]]


def refusal(data, columns=(ARM, SITE), kind=UnusableInput, **options):
    with pytest.raises(kind) as caught:
        read(data, columns, **options)
    return str(caught.value)


def workbook(change=None, **sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
        if change:
            change(book, sheet)
    return file.getvalue()


def repacked(data, change):
    """The workbook with `change(name, content)` applied to each part."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return file.getvalue()
