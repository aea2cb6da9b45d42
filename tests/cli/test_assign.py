"""The roster, the forms' counts and the refused cases follow runs of randomizr 1.0.0 under R 4.2.2."""

import csv
import io
import json
import random
import re
import string
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

GROUPED = ("--block-column", "block", "--cluster-column", "cluster")


def save(header, rows, name="roster.csv"):
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(), *rows])


@pytest.fixture
def assign(run):
    def assign(*flags, name="roster.csv"):
        return json.loads(run("assign", name, "--seed", 1, "--format", "json", *flags).out)["items"]

    return assign


@pytest.mark.parametrize(
    ("flags", "names", "expected"),
    [
        ("", "0 1", [[1, 1]] * 5),
        ("--prob .3", "0 1", [[7, 3]] * 5),
        ("--prob 1", "0 1", [[0, 1]] * 5),
        ("--prob-unit p", "0 1", [[9, 1], [7, 3], [5, 5], [3, 7], [1, 9]]),
        ("--m 2", "0 1", [[3, 2]] * 4 + [[4, 2]]),
        ("--m-unit m", "0 1", [[4, 1], [3, 2], [2, 3], [1, 4], [1, 5]]),
        ("--block-m 2,1,5,0,4", "0 1", [[3, 2], [4, 1], [0, 5], [5, 0], [2, 4]]),
        ("--block-m B5=4,b4=0,b3=5 --block-m b2=1,b1=2", "0 1", [[3, 2], [4, 1], [0, 5], [5, 0], [2, 4]]),
        ("--block-prob .95,.2,.3,85%,1/3", "0 1", [[5, 95], [8, 2], [7, 3], [15, 85], [2, 1]]),
        ("--block-m-each 2,3;1,4;3,2;2,3;5,1", "0 1", [[2, 3], [1, 4], [3, 2], [2, 3], [5, 1]]),
        ("--block-m-each 2:3,1:4,3:2,2:3,5:1", "0 1", [[2, 3], [1, 4], [3, 2], [2, 3], [5, 1]]),
        ("--block-m-each b5=5,1;b1=2,3,b2=2,3;b3=2:3,b4=2:3", "0 1", [[2, 3]] * 4 + [[5, 1]]),
        ("--prob-each .2,.5,.3", "T1 T2 T3", [[2, 5, 3]] * 5),
        ("--prob-each 1/3,0.333333333333333,0.3333333333333333", "T1 T2 T3", [[1, 1, 1]] * 5),
        ("--block-prob-each .3,.6,.1" + ";.18,.38,.44" * 4, "T1 T2 T3", [[3, 6, 1]] + [[18, 38, 44]] * 4),
        ("--num-arms 2", "T1 T2", [[1, 1]] * 5),
        ("--conditions control,placebo,treatment", "control placebo treatment", [[1, 1, 1]] * 5),
    ],
)
def test_each_form_gives_its_counts_and_chances(assign, flags, names, expected):
    rows = []
    for at, letter in enumerate(string.ascii_lowercase):
        block = min(at // 5, 4)
        rows += [[f"b{block + 1}", letter, f"0.{2 * block + 1}", str(block + 1)]] * (at + 1)
    random.Random(1).shuffle(rows)
    save("block cluster p m", rows)
    items, names = assign(*GROUPED, *flags.split()), names.split()
    assert [list(item.values())[:4] for item in items] == rows
    blocks = defaultdict(dict)
    for item in items:
        weights = expected[int(item["m"]) - 1]
        assert item["probability"] == weights[names.index(item["arm"])] / sum(weights)
        assert blocks[item["block"]].setdefault(item["cluster"], item["arm"]) == item["arm"]
    for label, weights in zip(sorted(blocks), expected, strict=True):
        arms = list(blocks[label].values())
        for name, weight in zip(names, weights, strict=True):
            assert abs(arms.count(name) - len(arms) * weight / sum(weights)) < 1


REFUSED = """
--prob 1.1 | between 0 and 1
--prob -0.1 | between 0 and 1
--prob .3,.4 | takes a single number
--prob NA | not a number
--prob 1/0 | not a number
--prob 1e-999999999 | not a number
--prob .3 --prob .4 | given 2 times
--prob .5 --m 1 | --prob and --m conflict
--block-m 1,1 --block-prob .5,.5 | conflict
--prob .5 --num-arms 3 | --prob means 2, --num-arms means 3
--m 1 --conditions x,y,z | number of arms
--prob-each .33,.33,.33 | sum to 0.99
--prob-each -.2,.6,.6 | between 0 and 1
--prob-each .2,.3,.5 --num-arms 2 | number of arms
--prob-each .2,.3,.5 --conditions x,y | number of arms
--prob-each .5,.5000001 | sum to 1.0000001
--prob-each 1 | 1 arm
--prob-unit varies | block 'a', but row 2 has '0' and row 4 has '1'
--prob-unit short | row 4
--prob-unit five | between 0 and 1
--m 5 | block 'a': 5 cannot be treated
--m -1 | whole number
--m 1.5 | whole number
--m 1,1 | takes a single number
--m-unit varies | same throughout block 'a'
--m-unit short | row 4
--m-unit five | only 2 clusters
--block-m 1,1,1 | 3 blocks, but the roster has 2
--block-m 1,5 | block 'b'
--block-m -1,1 | block 'a'
--block-m a=1 | no value for 1 block: 'b'
--block-m a=1,c=1 | block 'c'
--block-m a=1,A=1 | twice
--block-m 1,b=1 | Name every block or none
--block-m a=1,1,b=1 | expected 1 value
--block-m-each 1,1 | 1 block, but
--block-m-each 1,2;1,2 | sum to 3
--block-m-each -1,3;1,1 | whole number
--block-m-each 1,1;1,1 --conditions x,y,z | number of arms
--block-m-each 1,1;1,1,0 | block 'b': expected 2 values
--block-m-each 2;2 | 1 arm
--block-prob .5 | 1 block, but
--block-prob .5,1.5 | block 'b'
--block-prob-each .5,.5 | 1 block, but
--block-prob-each .5,.6;.5,.5 | block 'a': the chances sum to 1.1
--block-prob-each -.5,1.5;.5,.5 | between 0 and 1
--conditions x,X | twice
--conditions x,,y | none empty
--num-arms 3 --conditions x,y | number of arms
--num-arms 0 | 0 arms
--num-arms 1000000000 | 2 to 100
--num-arms 2.5 | --num-arms
--seed= | --seed
--block-column missing | Row 8: the block is 'NA'
--block-column short | Row 4: the block cell is empty
--cluster-column short | Row 4: the cluster cell is empty
--cluster-column spans | Cluster '2' is in two blocks: 'a' (row 4) and 'b' (row 6)
--block-column absent | absent
-o roster.csv | names roster.csv itself
"""


@pytest.mark.parametrize("case", REFUSED.strip().splitlines())
def test_what_cannot_be_done_is_refused_with_its_cause(run, case):
    flags, cause = case.split(" | ")
    columns = ["aaaabbbb", "11223344", "00111111", ["1", "1"] + [""] * 6, "5" * 8, "11222344"]
    save("block cluster varies short five spans missing", zip(*columns, [*"aaaabb", "NA", "NA"], strict=True))
    grouped = GROUPED[:2] if "--cluster-column" in flags else GROUPED
    ran = run("assign", "roster.csv", *grouped, "-o", "out.csv", *flags.split(), status=2)
    assert cause in ran.err and not Path("out.csv").exists()


def test_a_roster_without_rows_is_refused(run):
    save("block cluster", [])
    assert "rows" in run("assign", "roster.csv", *GROUPED, status=2).err


@pytest.mark.parametrize("flags", [(), GROUPED[:2], GROUPED])
def test_row_order_spelling_and_file_type_do_not_change_the_result(assign, flags):
    def arms(name="roster.csv"):
        return {int(item["id"]): item["arm"] for item in assign(*flags, name=name)}

    rows = [[at % 3, f"c{at % 30}", at / 2, at] for at in range(90)]
    save("block cluster score id", rows)
    first = arms()
    random.Random(2).shuffle(rows)
    save("block cluster score id", [[f"0{b}", f" {c.upper()} ", f"{s:.2f}", i] for b, c, s, i in rows])
    book = openpyxl.Workbook()
    for row in [["block", "cluster", "score", "id"], *rows]:
        book.active.append(row)
    book.save("roster.xlsx")
    assert arms() == first == arms("roster.xlsx")


def test_doubtful_readings_are_reported(run):
    save("block cluster", [["North", "1"], ["north", "01"], ["x", "2"], ["x", "2"]])
    said = run("assign", "roster.csv", *GROUPED).err
    assert "same block: 'North' and 'north'" in said and "look alike: '01' and '1'" in said
    said = run("assign", "roster.csv", *GROUPED[:2]).err
    assert "identical to another (4, 5)" in said and "give --cluster-column" in said


def test_unnamed_values_follow_numeric_labels_and_the_pairing_is_shown(run, assign):
    save("block cluster", [[10, "a"], [9, "b"]])
    assert [item["arm"] for item in assign(*GROUPED, "--block-m", "0,1")] == ["1", "0"]
    assert "block '9': 0\n  block '10': 1" in run("assign", "roster.csv", *GROUPED, "--block-m", "0,1").err


def test_a_label_with_a_comma_is_named_in_a_flag_of_its_own(assign):
    save("block cluster", [["Paris, TX", "a"], ["age<=40", "b"]])
    items = assign(*GROUPED, "--block-m", "Paris, TX=1", "--block-m", "age<=40=0")
    assert [item["arm"] for item in items] == ["1", "0"]


def test_a_drawn_seed_is_reported_and_repeats_the_draw(run):
    save("id name", [[at, "x"] for at in range(60)])
    first = run("assign", "roster.csv")
    seed = re.search(r"Seed: ([0-9a-f]{64})", first.err)[1]
    assert run("assign", "roster.csv", "--seed", seed).out == first.out != run("assign", "roster.csv").out


def test_an_earlier_assignment_is_never_overwritten(run, assign):
    save("id Arm probability", [[1, "old", "0,25"]])
    assert "already has a column 'Arm'" in run("assign", "roster.csv", status=2).err
    [item] = assign("--prefix", "new_", "--prob-unit", "probability")
    assert item["Arm"] == "old" and item["new_probability"] == {"0": 0.75, "1": 0.25}[item["new_arm"]]


def test_cells_come_back_as_written_and_formulas_stay_text(run):
    save("id score note", [["007", "-1.50", "=1+1"]])
    written = run("assign", "roster.csv", "--m", 1, "--format", "csv").out
    assert list(csv.reader(io.StringIO(written)))[1] == ["007", "-1.50", "'=1+1", "1", "1.0"]
    run("assign", "roster.csv", "--m", 1, "-o", "out.xlsx")
    cells = openpyxl.load_workbook("out.xlsx").active[2]
    assert [cell.value for cell in cells] == ["007", "-1.50", "=1+1", "1", 1] and cells[2].data_type == "s"


def documented(language):
    page = Path(__file__).parents[2].joinpath("docs/clusters.md").read_text(encoding="utf-8")
    return re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1]


def test_the_documented_roster_gives_the_documented_output(run):
    Path("roster.csv").write_text(documented("csv"))
    command, shown = documented("console").replace("\\\n", "").split("\n", 1)
    ran = run(*command.split()[2:])
    assert ran.err + ran.out == shown


def test_several_block_columns_are_crossed(run):
    save("id region sex", [[n, "ns"[n % 2], "FM"[n // 2 % 2]] for n in range(16)])
    ran = run("assign", "roster.csv", "--block-column", "region", "--block-column", "sex", "--format", "json")
    assert "Read 16 rows under the headings 'id', 'region', 'sex'" in ran.err
    given = Counter((row["region"], row["sex"], row["arm"]) for row in json.loads(ran.out)["items"])
    assert list(given.values()) == [2] * 8


@pytest.mark.parametrize(
    "total", [["Total north", 30], ["Subtotal", 31], ["Total (n=2)", ""], ["North total", 30]]
)
def test_a_row_of_totals_gets_no_arm(run, assign, total):
    save("village pupils", [["Ash", 10], ["Birch", 20], total, ["Cedar", 5]])
    assert "Row 4 looks like a sum" in run("assign", "roster.csv", status=2).err
    save("village pupils", [["Ash", 10], ["Birch", 20], ["Total Care", 25], ["Cedar", 5]])
    assert len(assign()) == 4


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("town,n\nName of the town,Number of pupils\nAsh,10\nElm,20\nOak,5\n", 2),
        ("town,area\n,km2\nAsh,10\nElm,20\nOak,5\n", 2),
        ("town,n\nAsh,10\nElm,20\n\ntown,size\nOak,5\nFir,7\n", 5),
        ("town,ward,n\nAsh,x,1\nElm,y,2\ntown,ward,size\nOak,z,3\n", 4),
    ],
)
def test_a_second_header_gets_no_arm(run, text, row):
    Path("roster.csv").write_text(text)
    assert f"Row {row} looks like a second header" in run("assign", "roster.csv", status=2).err


def test_a_first_unit_with_words_for_a_number_is_still_a_unit(run):
    Path("roster.csv").write_text("town,n\nAsh,unknown\nElm,20\nOak,5\n")
    assert "Read 3 rows" in run("assign", "roster.csv").err
    Path("roster.csv").write_text("town,n\nAsh,to be counted\nElm,20\nOak,5\n")
    assert "Read 3 rows" in run("assign", "roster.csv", "--header-row", 1).err


@pytest.mark.parametrize("calendar", ["CALENDAR_WINDOWS_1900", "CALENDAR_MAC_1904"])
@pytest.mark.parametrize("as_text", [False, True])
def test_dates_come_back_as_dates(run, calendar, as_text):
    book = openpyxl.Workbook(iso_dates=as_text)
    book.epoch = getattr(openpyxl.utils.datetime, calendar)
    visits = [datetime.fromisoformat(text) for text in ("2024-03-01", "2024-03-02 14:30")]
    for row in [["id", "visit"], *enumerate(visits)]:
        book.active.append(row)
    book.save("roster.xlsx")
    run("assign", "roster.xlsx", "-o", "out.xlsx")
    assert [row[1] for row in openpyxl.load_workbook("out.xlsx").active.values] == ["visit", *visits]


@pytest.mark.parametrize(
    "rows",
    [
        "N,Ash,10\nN,Elm,20\nN,Subtotal,30\nS,Oak,5",
        "N,Ash,10\nN,Elm,20\n,,30",
        "N,Ash,10\nN,Elm,20\nAll towns,,30",
        "N,Ash,10\nN,Elm,NA\nNorth Total,,10\nS,Oak,5",
        "N,Ash,10\nN,Elm,20\nAverage,,15",
    ],
)
def test_a_total_is_found_wherever_its_label_stands(run, rows):
    Path("roster.csv").write_text(f"region,town,n\n{rows}\n")
    assert "Row 4 looks like a sum" in run("assign", "roster.csv", status=2).err


@pytest.mark.parametrize(
    ("text", "remarked"),
    [
        ("name,town\nDara,Elm\nSum,Ash\nSok,Oak\n", False),
        ("id,surgery,age\n1,partial,60\n2,total,71\n3,total,55\n", False),
        ("town,n\nAsh,10\n\nElm,pending\nOak,12\nFir,14\n", True),
        ("town,n\nAsh,10\nNORTH,\nOak,12\nFir,14\n", True),
    ],
)
def test_a_unit_that_only_resembles_a_total_or_a_heading_is_assigned(run, text, remarked):
    Path("roster.csv").write_text(text)
    assert ("could be headings" in run("assign", "roster.csv").err) == remarked
