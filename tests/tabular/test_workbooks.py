import io
import re
import struct
import zipfile
from datetime import datetime

import openpyxl
import pytest

from app.core.errors import UnusableInput
from app.tabular import limits
from app.tabular.reading import PastLimit
from tests.tabular.reading_support import cells, read, refusal, repacked, workbook

LIST = [["id", "arm"], [101, "A"], [102.5, "B"]]
ROWS = [["101", "A"], ["102.5", "B"]]


def edited(old, new):
    return repacked(workbook(List=LIST), lambda _, xml: xml.replace(old, new))


def test_types_are_kept_beside_the_text():
    _, rows = read(workbook(List=[["A title"], [], *LIST, ["007", True]]))
    assert [(row.number, row.cells) for row in rows] == [(4, ROWS[0]), (5, ROWS[1]), (6, ["007", "TRUE"])]
    assert [repr(row.values[0]) for row in rows] == ["101", "102.5", "'007'"]


@pytest.mark.parametrize(
    ("number", "code", "text"),
    [
        (7, "000", "007"),
        (1234, "000", "1234"),
        (7, '"Kit-"000', "Kit-007"),
        (4821, '"K-"General', "K-4821"),
        (4821, '"K-"#', "K-4821"),
        (4821, '"K-"@', "K-4821"),
        (1007, "00\\-000", "01-007"),
        (2025550141, "[<=9999999]###-####;(###) ###-####", "(202) 555-0141"),
        (5550141, "[<=9999999]###-####;(###) ###-####", "555-0141"),
        (1.1, "0.00", "1.10"),
        (1.126, "0.00", "1.126"),
        (1234, "#,##0.00", "1234"),
        (7, "0_ ;[Red]-0", "7"),
        (0.5, "0%", "0.5"),
        (0.1 + 0.7, "General", "0.8"),
        (45306, "dd/mm/yyyy", "2024-01-15"),
        (45306.5, 22, "2024-01-15 12:00:00"),
    ],
)
def test_a_number_is_read_through_its_format(number, code, text):
    def write(book, sheet):
        sheet.write_number(1, 0, number, book.add_format({"num_format": code}))

    assert cells(workbook(write, List=LIST))[0][0] == text


def test_another_programs_workbook_is_read_with_its_hidden_rows_and_its_calendar():
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in [*LIST, [datetime.fromisoformat("2024-01-15"), "A"]]:
        book.active.append(row)
    book.active.row_dimensions[2].hidden = True
    book.save(file := io.BytesIO())
    assert cells(file.getvalue()) == [*ROWS, ["2024-01-15", "A"]]


def test_prefixed_tags_and_cells_with_no_address_are_read():
    def change(name, xml):
        bare = re.sub(rb' r="\w+"', b"", xml).replace(b"xmlns=", b"xmlns:x=")
        return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", bare) if "worksheets" in name else xml

    assert cells(repacked(workbook(List=LIST), change)) == ROWS


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda sheet, at: sheet.write_formula(2, at, "=NA()", None, "#N/A"), "spreadsheet error"),
        (lambda sheet, at: sheet.write_formula(2, at, "=1+1"), "never saved"),
        (lambda sheet, at: sheet.write_number(2, at, 12345678901234567), "15 digits"),
    ],
)
def test_a_cell_with_no_true_value_is_refused_only_in_a_wanted_column(write, cause):
    assert re.match(f"Cell B3 .*{cause}", refusal(workbook(lambda _, sheet: write(sheet, 1), List=LIST)))
    assert cells(workbook(lambda _, sheet: write(sheet, 0), List=LIST))[1][1] == "B"


def test_the_one_sheet_that_fits_is_read():
    table, rows = read(workbook(About=[["Read this first"]], List=LIST))
    assert [row.cells for row in rows] == ROWS and "'About'" in table.ignored[0]
    two = workbook(Old=LIST[:2], New=LIST)
    assert "'Old', 'New' could each be" in refusal(two)
    assert cells(two, sheet="new") == ROWS
    assert "'Old', 'New'" in refusal(two, sheet="Other")


def test_a_hidden_sheet_is_read_only_when_named():
    data = workbook(lambda _, sheet: sheet.hide(), About=[["Read this first"]], Key=LIST)
    assert "'Key' (hidden)" in refusal(data)
    assert cells(data, sheet="Key") == ROWS


def test_a_far_off_cell_builds_no_grid():
    table, rows = read(workbook(lambda _, sheet: sheet.write(1_048_575, 999, "x"), List=LIST))
    assert len(rows) == 2 and "row 1048576 (column ALL)" in table.ignored[0]
    assert "columns" in refusal(workbook(lambda _, s: s.write(9, 16_383, "x"), List=LIST), kind=PastLimit)


@pytest.mark.parametrize(
    "limit", ["UNPACKED", "PARTS", "SHEETS", "SHARED_TEXTS", "SHARED_BYTES", "CELL_TEXT", "ROWS"]
)
def test_each_limit_is_enforced(monkeypatch, limit):
    monkeypatch.setattr(limits, f"MAX_{limit}", 2)
    assert "limit of 2 " in refusal(workbook(List=LIST, B=[], C=[]), kind=PastLimit)


def test_a_part_that_lies_about_its_size_is_refused():
    data = bytearray(edited(b"</sheetData>", b" " * 10**6 + b"</sheetData>"))
    struct.pack_into("<I", data, data.rindex(b"xl/worksheets/sheet1.xml") - 22, 900)
    assert "damaged" in refusal(bytes(data))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'),
        (b'<row r="3"', b'<row r="2"'),
        (b'r="B3"', b'r="A3"'),
        (b"<v>3</v>", b"<v>-1</v>"),
        (b"<v>3</v>", b"<v>99</v>"),
        (b"</worksheet>", b""),
    ],
)
def test_a_damaged_sheet_is_never_read_in_part(old, new):
    assert "damaged" in refusal(edited(old, new))


def with_first_arm(cell):
    return repacked(workbook(List=LIST), lambda _, xml: re.sub(rb'<c r="B2".*?</c>', cell, xml))


@pytest.mark.parametrize("inside", [b"<v>A</v><is><t>A</t></is>", b"<is><t>A</t></is><v>A</v>"])
def test_a_text_that_is_stored_twice_is_read_once(inside):
    assert cells(with_first_arm(b'<c r="B2" t="inlineStr">' + inside + b"</c>")) == ROWS


def test_a_formula_for_a_text_needs_its_result_and_none_is_ever_copied_without():
    assert "B2 holds a formula" in refusal(with_first_arm(b'<c r="B2" t="str"><f>B3</f></c>'))
    assert "B2 holds a formula" in refusal(with_first_arm(b'<c r="B2"><f>B3</f></c>'), (), every_column=True)


def test_a_merged_value_fills_its_rows():
    def merge(_, sheet):
        sheet.merge_range("A2:A3", "north")
        sheet.merge_range("A4:A5", "south")

    rows = [["site", "arm"], *([None, arm] for arm in "ABBAA")]
    assert [row[0] for row in cells(workbook(merge, List=rows))] == ["north", "north", "south", "south", ""]


def test_the_workbooks_main_part_may_have_any_name():
    renamed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(List=LIST))) as old, zipfile.ZipFile(renamed, "w") as new:
        for name in old.namelist():
            new.writestr(
                name.replace("workbook", "book2"), old.read(name).replace(b"/workbook.xml", b"/book2.xml")
            )
    assert cells(renamed.getvalue()) == ROWS


@pytest.mark.parametrize(
    ("start", "named"),
    [
        (b"<stata_dta><header>", "Stata"),
        (b"\x72\x02\x01\x00", "Stata"),
        (b"HEADER RECORD*******LIBRARY", "SAS"),
        (b"$FL2@(#) SPSS DATA FILE", "SPSS"),
        (b'[{"arm": "A"}]', "JSON"),
        (b'\xef\xbb\xbf\n<TABLE border="1">', "a web page"),
    ],
)
def test_another_format_is_named(start, named):
    assert named in refusal(start)


def test_hidden_rows_and_hidden_columns_in_use_are_named():
    def hide(_, sheet):
        sheet.set_column(0, 1, options={"hidden": True})
        sheet.set_row(2, options={"hidden": True})

    assert read(workbook(hide, List=LIST))[0].ignored == [
        "Hidden rows were read like the others: row 3.",
        "Hidden columns were read like the others: B ('arm').",
    ]


@pytest.mark.parametrize("code", ["#,##0", '"K-"0.00', "0.0E+00", 3, 11])
def test_a_code_under_a_format_that_is_not_applied_is_refused(code):
    def write(book, sheet):
        sheet.write_number(1, 0, 4821, book.add_format({"num_format": code}))

    with pytest.raises(UnusableInput, match="Cell A2"):
        read(workbook(write, List=LIST))[1][0].as_written(0)


def test_a_text_is_read_through_its_format():
    def write(book, sheet):
        sheet.write_string(1, 0, "4821", book.add_format({"num_format": '"K-"@'}))

    assert cells(workbook(write, List=LIST))[0][0] == "K-4821"
