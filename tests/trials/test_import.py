import io
import json
import tempfile
from pathlib import Path

import openpyxl
import pytest

from tests.support.client import WHY, ok, refused
from tests.support.console import signed_in
from tests.support.designs import arms, design
from tests.tabular.reading_support import workbook as named_sheets

IMPORTED = {"method": {"kind": "imported"}, "slots_per_stratum": None}
ONE_LIST = IMPORTED | {"sites": [{"code": "AAA"}], "factors": None}
CLEAN = "site,risk,arm,code\nAAA,low,T,007\nBBB,high,C,x1\nAAA,low,C,é2\nAAA,low,C,101\nAAA,low,T,x4\n"


def put(trial, content, **params):
    return trial.statistician.request("PUT", "/list", content=content, **params)


def extend(trial, content, **params):
    return trial.statistician.post("/list", content=content, reason="running low", **params)


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for at, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Sheet {at + 1}")
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


ROWS = [[101 if cell == "101" else cell for cell in line.split(",")] for line in CLEAN.splitlines()]
FORMS = {
    "clean": CLEAN.encode(),
    "excel in europe": ("sep=;\r\n" + CLEAN.replace(",", ";").replace("\n", "\r\n")).encode("cp1252"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "titles and spaces": b"My trial\nSeed: 12\n\n"
    + CLEAN.replace("AAA,low,T", " aaa ,LOW,Treatment").replace("arm", "Treatment ").encode(),
    "notes": (CLEAN.replace("x1", "x1,,ask the pharmacy") + "\n,,,,,made on Monday\n").encode("utf-8-sig"),
    "r": "".join(f'"{at or ""}",{line}\n' for at, line in enumerate(CLEAN.splitlines())).encode(),
    "xlsx": workbook([["My trial"], [], *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_list_is_used_in_file_order_however_it_was_saved(sqlite, form):
    trial = sqlite.draft(**IMPORTED)
    assert ok(put(trial, FORMS[form], code_column="Code"), 200)["arms"] == {"T": 2, "C": 3}
    replies = [trial.seal().enroll(0), *(trial.enroll(n) for n in (1, 2, 3))]
    assert [(r["code"], r["arm"]["code"]) for r in replies] == [
        ("007", "T"),
        ("é2", "C"),
        ("101", "C"),
        ("x4", "T"),
    ]


def test_an_imported_list_is_concealed_proved_extended_and_released(service, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "/nowhere/to/spool")
    trial = service.draft(**IMPORTED)
    assert "no list" in refused(trial.statistician.post("/seal"), 409, "wrong_state")
    ok(put(trial, "site,risk,arm\nAAA,low,C\n"))
    report = put(trial, CLEAN.replace("x4", "SECRET-CODE"), code_column="code")
    assert [(s["list"], s["slots"]) for s in ok(report)["strata"]] == [
        ("AAA/low", 4),
        ("AAA/high", 0),
        ("BBB/low", 0),
        ("BBB/high", 1),
    ]
    on_disk = b"".join(path.read_bytes() for path in service.home.glob("*.db*"))
    assert "SECRET" not in report.text + repr(service.dump()) + repr(on_disk)
    assert trial.seal().enroll(0)["code"] == "007"
    refused(trial.enroller.enroll(1, "BBB"), 409, "stratum_exhausted")
    refused(put(trial, CLEAN), 409, "wrong_state")
    refused(trial.statistician.post("/extensions", WHY | {"slots": 2}), 409, "wrong_state")

    ok(trial.statistician.post("/sites", {"code": "CCC"}), 201)
    more = "site,risk,arm,code\nCCC,low,C,n1\nAAA,low,T,n2\n"
    assert "Row 3" in refused(
        extend(trial, more.replace("n2", "É2"), code_column="code"), 422, "invalid_list"
    )
    refused(extend(trial, more), 422, "invalid_list")
    ok(extend(trial, more, code_column="code"), 201)
    assert [trial.enroll(n)["code"] for n in range(1, 5)] == ["é2", "101", "SECRET-CODE", "n2"]
    assert trial.enroll(5, "CCC")["code"] == "n1"
    assert "they were imported" in " ".join(trial.verify_release(trial.release()).not_proved)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("AAA,low,,x9", "arm is empty"),
        ("AAA,low,Verum,x9", "arm is unknown"),
        ("ZZZ,low,T,x9", "site is unknown"),
        ("AAA,medium,T,x9", "level of risk is unknown"),
        ("BBB,low,T,X1", "used in row 5"),
        ("AAA,low,T,", "code is empty"),
    ],
)
def test_a_bad_row_is_named_as_a_spreadsheet_shows_it_and_nothing_is_stored(sqlite, row, cause):
    trial = sqlite.draft(**IMPORTED)
    detail = refused(put(trial, f"Title\n\n{CLEAN}\n{row}\n", code_column="code"), 422, "invalid_list")
    assert detail.startswith("Row 10: ")
    assert cause in detail
    assert not any(cell in detail for cell in ("007", "x1", "x9", "Verum"))
    assert sqlite.sql("SELECT * FROM staged_pages") == []


def test_an_ambiguous_file_names_the_parameter_that_settles_it(sqlite):
    trial = sqlite.draft(**IMPORTED)
    assert "`sheet`" in refused(put(trial, workbook(ROWS, ROWS[:2])), 422, "invalid_list")
    assert ok(put(trial, workbook(ROWS, ROWS[:2]), sheet="Sheet 2"))["slots"] == 1
    two = "site,danger,group,treatment\nAAA,low,T,C\n"
    assert "`risk_column`" in refused(put(trial, two), 422, "invalid_list")
    assert "`arm_column`" in refused(put(trial, two, risk_column="danger"), 422, "invalid_list")
    assert ok(put(trial, two, risk_column="danger", arm_column="treatment"))["arms"] == {"T": 0, "C": 1}
    assert "no factor 'age'" in refused(put(trial, CLEAN, age_column="x"), 422, "invalid_list")


def test_a_decimal_comma_matches_and_leading_zeros_do_not(sqlite):
    trial = sqlite.draft(
        **IMPORTED, sites=[{"code": "7"}], factors=[{"name": "dose", "levels": ["1.5", "2"]}]
    )
    assert ok(put(trial, "site;dose;arm\n7;1,5;T\n7;2,0;C\n"))["slots"] == 2
    refused(put(trial, "site;dose;arm\n007;2;T\n"), 422, "invalid_list")


def test_warnings(sqlite):
    trial = sqlite.draft(**IMPORTED, blinding="blinded", factors=None)
    rows = "".join(f"AAA,{arm},{n}{arm}\n" for n, arm in enumerate("T" * 9 + "C" * 8))
    said = " ".join(ok(put(trial, f"site,arm,code\n{rows}", code_column="code"))["warnings"])
    for warning in ("AAA (9:8)", "sorted by arm", "no rows in this file: BBB", "give the arm away"):
        assert warning in said
    assert ok(put(trial, "site,arm\nAAA,T\nBBB,C\nAAA,C\nBBB,T\n"))["warnings"] == []


def test_a_further_file_that_repeats_the_first_is_refused(sqlite):
    trial, first = sqlite.draft(**ONE_LIST), "arm\n" + "\n".join("TCCTCTTCTTCCCTCTTCCT")
    ok(put(trial, first))
    assert "imported before" in refused(extend(trial.seal(), first + "\nT\nC"), 422, "invalid_list")


def test_editing_the_draft_keeps_its_list_only_while_the_list_still_fits(service):
    trial = service.draft(**IMPORTED)
    ok(put(trial, CLEAN))
    assert ok(trial.statistician.request("PUT", "", trial.design | {"title": "New"}))["has_list"]
    assert not ok(trial.statistician.request("PUT", "", trial.design | {"factors": []}))["has_list"]
    refused(trial.statistician.post("/seal"), 409, "wrong_state")


def test_a_page_of_a_replaced_upload_opens_nowhere(service):
    trial = service.draft(**ONE_LIST)
    ok(put(trial, "arm\nT\nC\n"))
    (old,) = service.sql("SELECT * FROM staged_pages")
    ok(put(trial, "arm\nC\nT\n"))
    service.put_back("staged_pages", old, "trial")
    refused(trial.seal().enroller.enroll("P1", stratum={}), 503, "data_damaged")


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_the_command_imports_what_schema_wrote(sqlite, run, format):
    Path("design.json").write_text(json.dumps(design()))
    run("schema", "design.json", "--seed", 1, "-o", f"list.{format}")
    trial = sqlite.draft(**IMPORTED)
    assert "48 slots in all" in run("trial", "import", "demo", f"list.{format}", user=trial.statistician).out
    Path("two.csv").write_text("site,risk,group,arm\nAAA,low,T,C\n")
    assert "--arm-column" in run("trial", "import", "demo", "two.csv", user=trial.statistician, status=1).err


def test_a_list_that_was_sorted_is_warned_of_and_can_follow_its_own_numbers(sqlite):
    trial = sqlite.draft(**ONE_LIST)
    resorted = "sequence,arm,code\n3,C,a\n10,C,b\n1,T,c\n2,T,d\n"
    assert ok(put(trial, resorted))["warning_kinds"] == ["out_of_order"]
    assert "same stratum and place" in refused(
        put(trial, resorted + "1,T,e\n", order_column="sequence"), 422, "invalid_list"
    )
    assert ok(put(trial, resorted, order_column="sequence", code_column="code"))["warnings"] == []
    trial.seal()
    assert [trial.enroll(f"P{n}", stratum={})["code"] for n in range(4)] == list("cdab")
    assert "known to [its author" in trial.statistician.get("/reports/methods").text


def test_an_unshuffled_list_and_pooled_strata_are_warned_of(sqlite):
    trial = sqlite.draft(**ONE_LIST)
    rows = "".join(f"{level},{arm},\n" for level in ("low", "high") for arm in "TTCC" * 4)
    report = ok(put(trial, f"stratum,arm,randomization number\n{rows}"))
    assert report["warning_kinds"] == ["not_random", "pooled"]
    assert "'stratum'" in report["warnings"][1]
    assert "may hold codes" not in " ".join(report["ignored"])


def test_an_import_finds_what_check_finds_and_warns_again_before_sealing(service, run):
    trial = service.draft(**ONE_LIST, arms=arms(1, 1))
    report = ok(put(trial, "block,block size,arm\n1,2,T\n1,2,T\n2,2,C\n2,2,C\n3,4,T\n3,4,C\n"))
    assert report["warning_kinds"] == ["block_ratio", "block_size"]
    assert report["taken"] == "Read 6 rows under the headings 'arm'."
    assert ok(trial.statistician.get(""))["list_warnings"] == report["warnings"]
    assert "2 blocks are not" in signed_in(trial.statistician).get("~/design/seal").text
    assert "blocks are not" not in trial.auditor.get("").text + str(service.dump())
    assert "2 blocks are not" in run("trial", "seal", "demo", user=trial.statistician).err
    assert "blocks are not" not in trial.statistician.get("").text


def test_another_upload_takes_the_warnings_away(sqlite):
    trial = sqlite.draft(**ONE_LIST, arms=arms(1, 1))
    assert ok(put(trial, "arm\nT\nT\n"))["warning_kinds"] == ["stratum_ratio", "not_random"]
    ok(put(trial, "arm\nT\nC\n"))
    assert "list_warnings" not in ok(trial.statistician.get(""))


def test_own_codes_may_start_again_at_each_site(sqlite):
    trial = sqlite.draft(**IMPORTED, factors=None)
    ok(put(trial, "site,code,arm\nAAA,001,T\nAAA,002,C\nBBB,001,C\n", code_column="code"))
    trial.seal()
    assert [trial.enroll(site, site, stratum={})["code"] for site in ("AAA", "BBB")] == ["001", "001"]
    for sites, numbers in ((None, ["AAA01", "BBB01"]), (["BBB"], ["BBB01"])):
        found = ok(trial.user("enroller", sites).get("/enrollments", code="001"))["items"]
        assert [enrollment["number"] for enrollment in found] == numbers
    again = extend(trial, "site,code,arm\nAAA,002,C\n", code_column="code")
    assert "used in an earlier file" in refused(again, 422, "invalid_list")
    ok(extend(trial, "site,code,arm\nBBB,002,T\n", code_column="code"))


def test_sheets_named_after_sites_are_those_sites(sqlite):
    trial = sqlite.draft(**IMPORTED, factors=None)
    sheets = {
        "Notes": [["made in May"]],
        "bbb": [["arm"], ["C"], ["T"]],
        "AAA": [["Title"], [], ["arm"], ["T"]],
    }
    report = ok(put(trial, named_sheets(**sheets)))
    assert {stratum["site"]: stratum["slots"] for stratum in report["strata"]} == {"AAA": 1, "BBB": 2}
    assert "ignored: 'Notes'" in report["ignored"][0]
    wrong = refused(put(trial, named_sheets(**sheets | {"AAA": [["arm"], ["X"]]})), 422, "invalid_list")
    assert "Row 5: the arm is unknown" in wrong and "row 1 of 'AAA' is row 4" in wrong
    other = named_sheets(**sheets | {"AAA": [["id", "arm"], [1, "T"]]})
    assert "Sheet 'AAA': Its headings" in refused(put(trial, other), 422, "invalid_list")
    assert trial.seal().enroll("P1", "BBB", stratum={})["arm"]["code"] == "C"


def test_two_labels_that_are_one_number_are_not_merged(sqlite):
    trial = sqlite.draft(**ONE_LIST | {"factors": [{"name": "zone", "levels": ["1.1", "1.2"]}]})
    ok(put(trial, "zone;arm\n1,10;T\n1,20;C\n"))
    assert "1.1 and 1.10" in refused(put(trial, "zone,arm\n1.1,T\n1.10,C\n"), 422, "invalid_list")
