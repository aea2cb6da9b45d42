from fractions import Fraction

import pytest

from app.core.errors import UnusableInput
from app.tabular import limits
from app.tabular.reading import PastLimit, read_file, read_number
from app.tabular.writing import table_chunks
from tests.tabular.reading_support import SITE, cells, read, refusal

CLEAN = "id,arm,site\n007,Treatment,Zürich\n008,Control,Orléans\n009,Treatment,Zürich\n"
ROWS = [line.split(",") for line in CLEAN.splitlines()[1:]]


@pytest.mark.parametrize("columns", [(), (SITE,)])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_every_way_of_saving_gives_the_same_rows(columns, encoding, delimiter):
    for end in ("\n", "\r\n", "\r"):
        assert cells(CLEAN.replace(",", delimiter).replace("\n", end).encode(encoding), columns) == ROWS


@pytest.mark.parametrize("columns", [(), (SITE,)])
@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Seed: 42\nBlock sizes: 4,6,8\n\n" + CLEAN,
        "Allocation list,,\nSeed:,42,\n" + CLEAN,
        CLEAN.replace("\n", "\n,,\n\n"),
        CLEAN.replace(",", " , ").replace("site", "SITE.Name"),
        CLEAN.replace("Control", ' "Control" ').replace("007", '="007"'),
        CLEAN.replace("Orléans", "Orléans,,a note") + ",,,,another\n\x1a",
        CLEAN.replace("009", "\ufeffid,arm,site\n009"),
        CLEAN + "\nMade by the trial statistician\nChecked: yes\n",
    ],
)
def test_what_surrounds_the_data_changes_nothing(text, columns):
    assert cells(text, columns) == ROWS


def test_rows_and_notes_are_numbered_as_a_spreadsheet_shows_them():
    table, rows = read('sep=,\nSeed: 1\n\nid,arm,memo\n1,A,"two\nlines",,x\n\n2,B\n,,,,y\n')
    assert [(row.number, row.cells) for row in rows] == [(4, ["1", "A", "two\nlines"]), (6, ["2", "B", ""])]
    assert table.ignored == [
        "The header is row 3. What is above it was ignored: row 1.",
        "Notes beside the data were ignored: row 4 (column E).",
        "Rows of notes were ignored: row 7 (column E).",
    ]


def test_the_layout_of_write_csv2_is_read():
    table, rows = read('"";"treatment";"p"\n"1";2,0;0,5\n"2";1.0;0,25\n')
    assert (table.header, table.index) == (["", "treatment", "p"], {"arm": 1})
    assert [row.cells for row in rows] == [["1", "2", "0,5"], ["2", "1", "0,25"]]
    assert rows[1].values[1] == "1.0"


def test_one_column_keeps_its_decimal_commas():
    assert cells("chance\n0,5\n0,25\n1\n", ()) == [["0,5"], ["0,25"], ["1"]]


def test_a_row_that_lacks_its_wanted_cell_is_not_dropped():
    assert cells("id,arm\n1,A\n2,\n3,B\nthe end\n") == [["1", "A"], ["2", ""], ["3", "B"]]
    assert cells("name,site\nAnn,n\nBo,s\n\nCy\n", [SITE], every_column=True)[-1] == ["Cy", ""]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("1,secret\n2,secret\n", "--arm-column"),
        ("1,secret\n2,Treatment\n3,secret\n4,Treatment\n", "--header-row"),
        ("1,secret\nid,arm\n2,secret\n", "Row 1 looks like data"),
        ("secret\nTreatment\nsecret\n", "Row 1 looks like data"),
        ("arm,treatment\nsecret,secret\n", "Columns A, B could each be the arm column"),
        ("Treatment,secret\nid,arm\n1,secret\n", "Rows 1 and 2 could each be the header"),
        ('id,arm\n1,"secret\n2,secret\n', "Row 2 has a quotation mark"),
        ('id,arm,memo\n1,secret,"\n2,secret,"\n3,secret,\n', "Cell C2 runs over several lines"),
        ('id,arm,"\n1,secret,"\n2,secret,\n', "Cell C1 runs over several lines"),
        ("id,arm\n1,secret\narm,id\nsecret,2\n", "Rows 1 and 3 could each be the header"),
        pytest.param("id,arm\n" + "1,secret\n" * 300 + "arm,id\n", "Row 302 repeats the header", id="late"),
        ("id,arm\n1,secret\n2;secret\n3,secret\n", "Row 3 looks like a row of data in one cell"),
        ("arm\tblock\n1\tsecret\t1\n2\tsecret\t1\n", "row.names"),
        ("name,arm\nAnn,secret\nBo,secret\nLee, Cy,secret\n", "Row 4 has more cells"),
        ("kg,arm\n70,1\n71,2\n70,5,1\n", "Row 4 has more cells"),
        ("arm\nsecret\nsecret, low\n", "--delimiter"),
        (b"\xd0\xcf\x11\xe0secret", "old xls"),
        (b"arm\nsecret\x00 and more text than UTF-16 has", "zero byte"),
    ],
)
def test_a_doubtful_list_is_refused_without_quoting_it(text, cause):
    message = refusal(text)
    assert cause in message and "secret" not in message


@pytest.mark.parametrize(
    ("text", "option", "value", "expected"),
    [
        ("P1,north\nP2,south\n", "header_row", 1, [["P2", "south"]]),
        ("name\nLee, Cy\nDay, Al\n", "delimiter", "tab", [["Lee, Cy"], ["Day, Al"]]),
        ("a,b;c\nd,e;f\n", "delimiter", ";", [["d,e", "f"]]),
        ('id,at\nx,"Mill Lane,\nLeeds"\n', "multiline", True, [["x", "Mill Lane,\nLeeds"]]),
    ],
)
def test_an_option_settles_a_doubtful_roster(text, option, value, expected):
    assert refusal(text, ())
    assert cells(text, (), **{option: value}) == expected


@pytest.mark.parametrize(
    ("text", "header", "first"),
    [
        ("Name:,Town:\nAnn Lee,Ash\nBo Ng,Elm\n", ["Name:", "Town:"], ["Ann Lee", "Ash"]),
        (
            "town;area, km2;note\nAsh;1,5;\nElm;2,75;new\nOak;3,1\n",
            ["town", "area, km2", "note"],
            ["Ash", "1,5", ""],
        ),
        ("town;area, km2\nAsh;1,5\nElm;2,75\n", ["town", "area, km2"], ["Ash", "1,5"]),
        ("id,codes\n1,5;7\n2,6;8\n", ["id", "codes"], ["1", "5;7"]),
        ("full name\nAnn Lee\nBo Ng\n", ["full name"], ["Ann Lee"]),
        ('"id" "town"\n1 "Ash, Upper"\n2 "Elm"\n', ["id", "town"], ["1", "Ash, Upper"]),
        ('"id" "town"\n"1" 7 "Ash"\n"4" 8 "Elm"\n', ["", "id", "town"], ["1", "7", "Ash"]),
        ('"id"\t"town"\n"1"\t7\t"Ash"\n"2"\t8\t"Elm"\n', ["", "id", "town"], ["1", "7", "Ash"]),
        ("id,town\n1,Ash,\n2,Elm,\n", ["id", "town"], ["1", "Ash"]),
    ],
)
def test_a_roster_keeps_its_headings_and_its_first_row(text, header, first):
    table, rows = read(text, ())
    assert (table.header, rows[0].cells) == (header, first)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Name:,Town\nAnn Lee,Ash\nBo Ng,Elm\n", "Row 1 could be a label or the header"),
        ("Name:\nAnn\nBo\n", "Row 1 could be a label or the header"),
        ("# name,town\nAnn,Ash\nBo,Elm\n", "Row 1 could be a label or the header"),
        ("name,town\nAnn,Ash\nLee, Cy,Oak\nBo,Elm\n", "Row 3 has more cells"),
        ("name,town,note\nAnn,Ash,\nLee, Cy,Oak,\nBo,Elm,\nDi,Fir,\n", "Row 3 has more cells"),
        ("name, first;town;note\nLee, Cy;Ash;\nNg, Bo;Elm;new\n", "--delimiter"),
    ],
)
def test_a_roster_that_could_lose_a_row_or_a_cell_is_refused(text, cause):
    assert cause in refusal(text, ())


@pytest.mark.parametrize(
    "text",
    [
        "site,treatment\nN,Treatment\nN,Placebo\n",
        "Site:,Arm:\nN,Treatment\nN,Placebo\n",
        "site arm\nN Treatment\nN Placebo\n",
    ],
)
def test_a_list_is_read_whatever_its_arms_are_called(text):
    table, rows = read(text)
    assert [row.cells for row in rows] == [["N", "Treatment"], ["N", "Placebo"]]
    assert table.taken.startswith("Read 2 rows under the headings")


@pytest.mark.parametrize(
    ("site", "encoding"),
    [
        *((site, "mac-roman") for site in ("Zürich", "Orléans", "Málaga", "Logroño", "Almería", "Genève")),
        ("Zürich", "cp850"),
        ("Orléans", "cp850"),
        ("Москва", "cp1251"),
        ("Łódź", "cp1250"),
        ("Muğla", "cp1254"),
        ("東京", "cp932"),
    ],
)
def test_another_code_page_is_refused_until_it_is_named(site, encoding):
    data = f"arm,site\nA,{site}\n".encode(encoding)
    assert "--encoding" in refusal(data)
    assert "the parameter `encoding`" in refusal(data, as_flags=False)
    assert cells(data, encoding=encoding) == [["A", site]]


@pytest.mark.parametrize(
    "site", ["St Mary’s", "l’Hôpital", "São João", "Sacré-Cœur", "18–65", "5 µg", "Xi’an", "Großröhrsdorf"]
)
def test_western_text_is_read_and_the_assumption_is_stated(site):
    table, rows = read(f"arm,site\nA,{site}\n".encode("cp1252"))
    assert rows[0].cells[1] == site and "Windows-1252" in table.ignored[0]


def test_mixed_and_unknown_encodings_are_refused():
    assert "line 5 is not" in refusal(CLEAN.encode() + "010,Control,Zürich\n".encode("cp1252"))
    for name in ("klingon", "hex", "idna", "\0"):
        assert "Give --encoding" in refusal(CLEAN, encoding=name)


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_what_is_written_reads_back(format):
    texts = ["=1+1", "'=1", "-3", "@é", "'tis", "007", '="7"', 'say "hi" , ok', "1.0", "_x0041_", "a;b"]
    data = b"".join(table_chunks(format, ["arm", "=n"], [[text, -2.5] for text in texts], "List"))
    table, rows = read(data)
    assert table.header == ["arm", "=n"]
    assert [list(row.values) for row in rows] == [[t, -2.5 if format == "xlsx" else "-2.5"] for t in texts]


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS", "MAX_ROW_TEXT"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_limit_is_enforced(monkeypatch, limit, encoding):
    monkeypatch.setattr(limits, limit, 2)
    assert "limit of 2 " in refusal(CLEAN.encode(encoding), kind=PastLimit)


def test_a_file_is_read_only_up_to_the_limit(monkeypatch, tmp_path):
    (path := tmp_path / "list.csv").write_bytes(b"12345")
    assert read_file(path) == b"12345"
    monkeypatch.setattr(limits, "MAX_BYTES", 4)
    with pytest.raises(PastLimit):
        read_file(path)


@pytest.mark.parametrize("text", ["0.125", "0,125", ",125", " 1.25E-1 ", "12,5 %", "1/8"])
def test_numbers_are_exact(text):
    assert read_number(text) == Fraction(1, 8)


@pytest.mark.parametrize("text", ["", "1,000", "1.000,5", "nan", "1/0", "1e999999", "1_0", "9" * 5000])
def test_a_doubtful_number_is_refused(text):
    with pytest.raises(UnusableInput):
        read_number(text)
