import csv
import itertools
import json
import random
from pathlib import Path

import numpy as np
import pytest

from app.planning.check.blocks import furthest_cut
from app.tabular import limits
from tests.support.designs import LIST_METHODS, MINIMIZATION, arms, blocks, design

ONE_LIST = {"sites": [{"code": "AAA"}], "factors": None, "slots_per_stratum": 4}


def saved(**changes):
    Path("design.json").write_text(json.dumps(design(**changes)))
    return "design.json"


def column(letters):
    return "arm\n" + "\n".join(letters.replace(" ", "")) + "\n"


def departures(report):
    return [(each["kind"], each["rows"]) for each in report["departures"]["items"]]


@pytest.fixture
def check(run):
    def check(content, *flags, status=0):
        Path("list.csv").write_text(content)
        ran = run("check", "list.csv", *flags, "--format", "json", status=status)
        return ran.err if status == 2 else json.loads(ran.out)

    return check


def any_schema(pick):
    """Changes to a design, and further flags of `sealedlot schema`."""
    method = pick.choice([*LIST_METHODS, *[None] * 5])
    free = method is None or method["kind"] in ("simple", "block_urn")
    ratio = pick.choice([(1, 1), (3, 1), (1, 2), (2, 2), (1, 3, 2)]) if free else (1, 1)
    codes = pick.choice(["TCD", "210", ["007", "7", "1e3"], ["treatment", "arm", "group"]])
    names = pick.sample(["risk", "arm", "treatment", "centre", "block size", "âge", "=sum", "sex", "sid"], 4)
    levels = [
        ["low", "high"],
        ["0", "1", "01"],
        ["-1", "+1"],
        ["a, b", "a/b", "Total"],
        ["0,5", "1.5"],
        ["x"],
    ]
    sites = pick.choice([["AAA"], ["AAA", "Zürich"], ["101", "007", "7"], ["site", "1.5"]])
    changes = {
        "arms": arms(*ratio, codes=codes),
        "method": method or blocks(*(sum(ratio) * n for n in pick.sample([1, 2, 3], pick.randint(1, 3)))),
        "sites": [{"code": code} for code in sites],
        "factors": [{"name": name, "levels": pick.choice(levels)} for name in names[: pick.randint(0, 2)]],
        "blinding": pick.choice(["open", "blinded"]),
        "stratify_by_site": pick.random() < 0.7,
        "slots_per_stratum": pick.choice([1, 2, 7, 30]),
    }
    blanks = [name for name in names[2:] if name != "arm" and pick.random() < 0.5]
    return changes, [f"--blank={name}" for name in blanks]


def passes_every_way(run, file, changes):
    document = design(**changes)
    ways = [[], ["--design", "design.json"]]
    if sizes := document["method"].get("block_sizes"):
        ratio = ["--ratio", ":".join(str(arm["ratio"]) for arm in document["arms"])]
        sized = ["--block-sizes", ",".join(map(str, sizes))]
        ways += [ratio, sized, [*ratio, *sized, "--arms", ",".join(arm["code"] for arm in document["arms"])]]
    return [json.loads(run("check", file, *way, "--format", "json").out) for way in ways]


@pytest.mark.parametrize("seed", range(24))
def test_whatever_schema_writes_passes_and_is_read_whole(run, seed):
    changes, flags = any_schema(random.Random(seed))
    command = ["schema", saved(**changes), "--seed", seed, *flags]
    rows = json.loads(run(*command, "--format", "json").out)["items"]
    file = "list.xlsx" if seed % 2 else "list.csv"
    run(*command, "-o", file)
    factors = list(rows[0])[5 : 5 + len(changes["factors"])]
    strata = {(row["site"], *(row[name] for name in factors)) for row in rows}
    block_count = len({(row["site"], row["block"]) for row in rows if row["block"]})
    for report in passes_every_way(run, file, changes):
        assert (report["slots"], report["codes"], len(report["strata"])) == (
            len(rows),
            len(rows),
            len(strata),
        )
        assert sum(report["blocks"].values()) == block_count
        assert all(count == sum(row["arm"] == arm for row in rows) for arm, count in report["arms"].items())


@pytest.mark.parametrize("generator", ["r-sample", "r-sort", "sas-sort"])
def test_a_recipes_schema_passes(run, generator):
    run("schema", saved(factors=None), "--seed", 7, "--generator", generator, "-o", "list.csv")
    assert {report["slots"] for report in passes_every_way(run, "list.csv", {})} == {24}


@pytest.mark.parametrize("seed", range(8))
def test_one_changed_or_lost_row_of_a_schema_is_caught_in_its_block(run, seed):
    run("schema", saved(arms=arms(3, 1), method=blocks(4, 8)), "--seed", seed, "-o", "list.csv")
    rows = list(csv.reader(Path("list.csv").read_text("utf-8-sig").splitlines()))
    at = random.Random(seed).randrange(1, len(rows))
    if seed % 2:
        del rows[at]
    else:
        rows[at][4] = "TC"[rows[at][4] == "T"]
    Path("list.csv").write_text("\n".join(map(",".join, rows)))
    assert "Observed" in run("check", "list.csv").out
    for flags in (["--design", "design.json"], ["--ratio", "3:1"], ["--block-sizes", "4,8"]):
        report = json.loads(run("check", "list.csv", *flags, "--format", "json", status=1).out)
        (kind, (first, last)), _ = departures(report)
        assert kind.startswith("block_")
        assert first <= at + 1 <= last + seed % 2


def test_the_measures_of_a_small_list(check):
    report = check(column("TTCC CTTC"), "--block-sizes", 4)
    assert (report["longest_run"], report["strata"][0]["longest_run_from_row"]) == (3, 4)
    assert (report["largest_imbalance"], report["blocks"]) == (2, {"4": 2})
    assert report["correct_guess"] == (0.5 + 0 + 1 + 1 + 0.5 + 1 + 0.5 + 1) / 8


def test_arms_fix_the_ratios_order(check):
    listed = column("TTCT CTTT")
    assert check(listed, "--ratio", "1:3")["ratio"] == {"C": 1, "T": 3}
    assert check(listed, "--ratio", "3:1", "--arms", "t,c")["passed"]
    assert departures(check(listed, "--ratio", "3:1", "--arms", "C,T", status=1)) == [
        ("stratum_ratio", [2, 9])
    ]
    assert ("unknown_value", [4]) in departures(check(listed, "--arms", "T,P", status=1))
    assert ("arm_count", []) in departures(check(listed, "--ratio", "1:1:1", status=1))


def test_unmarked_blocks_are_found_wherever_some_cut_fits():
    def fits(slots):
        return not slots or any(
            len(slots) >= size and sum(slots[:size]) * 2 == size and fits(slots[size:]) for size in (4, 6)
        )

    for slots in itertools.product([0, 1], repeat=10):
        assert (furthest_cut(np.array(slots), (1, 1), (4, 6)) == 10) == fits(slots)


def test_unmarked_blocks_that_fail_are_named(check):
    listed = column("TCCT TTTT CCCC")
    assert departures(check(listed, "--block-sizes", "4,6", status=1)) == [("no_block", [6, 11])]
    assert [rows for _, rows in departures(check(listed, "--block-sizes", 4, status=1))] == [[6, 9], [10, 13]]
    assert ("block_size", [6, 7]) in departures(check(column("TCCT TC"), "--block-sizes", 4, status=1))


def test_block_ids_may_restart_and_sites_may_be_interleaved(check):
    lines = [f'"{n}";"{site}";{1 + n // 2 % 2};2;"{arm}"' for n, arm in enumerate("ABBAAB") for site in "xy"]
    report = check(
        "\n".join(['"id";"stratum";"block.id";"block.size";"treatment"', *lines]), "--ratio", "1:1"
    )
    assert [(each["stratum"], each["blocks"]) for each in report["strata"]] == [(s, {"2": 3}) for s in "xy"]


def test_a_block_must_have_the_size_that_it_states(check):
    top = "Seed: 1\nBlock sizes: 4\n\nblock identifier, block size, sequence within block, treatment\n"
    listed = top + "1, 4, 1, Group A\n1, 4, 2, Group B\n"
    assert check(listed)["observations"]["count"] == 1
    assert departures(check(listed, "--ratio", "1:1", status=1)) == [("block_size", [5, 6])]


def test_columns_with_their_authors_names(check):
    listed = "b,rx,lvl\n1,A,p\n1,B,p\n1,B,q\n1,A,Q \n"
    assert "--arm-column" in check(listed, status=2)
    flags = ["--arm-column", "rx", "--block-column", "b", "--block-sizes", 2]
    assert departures(check(listed, *flags, status=1)) == [("block_size", [2, 5])]
    assert check(listed, *flags, "--factor-column", "lvl")["blocks"] == {"2": 2}


def test_a_filled_in_blank_is_not_taken_for_a_factor(check):
    listed = "code,site,subject,block,arm,initials\nA01T,A,1,1,T,KL\nA02C,A,2,1,C,MN\n"
    assert len(check(listed, "--block-sizes", 2)["strata"]) == 1


def test_a_repeated_code_fails_with_no_flags(run):
    Path("list.csv").write_text("code,arm\nk1,T\nk2,C\n K1,C\n")
    assert "Row 4: Its code is used in row 2 too." in run("check", "list.csv", status=1).out


def test_a_design_names_its_sites_levels_and_limits(check):
    report = check("site,risk,arm\nAAA,low,Treatment\nZZZ,mid,C\n", "--design", saved(), status=1)
    kinds = [kind for kind, _ in departures(report)]
    assert (kinds.count("unknown_value"), kinds.count("missing_stratum")) == (2, 3)
    stick = saved(**ONE_LIST, method={"kind": "big_stick", "limit": 2})
    assert check(column("TTCT"), "--design", stick)["passed"]
    assert departures(check(column("TTCTT"), "--design", stick, status=1)) == [("impossible_slot", [6])]
    assert "minimization" in check(column("TC"), "--design", saved(method=MINIMIZATION), status=2)


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        ("code,arm\n", [], "no rows"),
        ("code,arm\n1,T\n2,\n", [], "Row 3: the arm is empty"),
        ("site,arm\nA,T\n,C\n", [], "Row 3: the site is empty"),
        ("block size,arm\n2,T\ntwo,C\n", [], "Row 3: the block size"),
        ("arm,group\nT,1\n", [], "--arm-column"),
        (column("TC"), ["--ratio", "0:1"], "--ratio"),
        (column("TC"), ["--block-sizes", "0"], "--block-sizes"),
        (column("TC"), ["--ratio", "2:1", "--block-sizes", "4"], "multiples of 3"),
        (column("TC"), ["--ratio", "1:1", "--arms", "T,C,D"], "3 arms"),
        (column("TC"), ["--ratio", "1:1", "--design", "x"], "none of"),
        (column("TC"), ["--code-column", "arm", "--arm-column", "arm"], "two purposes"),
    ],
)
def test_unusable_input_names_its_cause(check, content, flags, cause):
    assert cause in check(content, *flags, status=2)


def test_a_schemas_factor_is_found_after_a_spreadsheet_has_been_at_it(check):
    rows = [f",{risk},{'TC'[n % 2]},{n // 4},{n},A,c{n}" for n, risk in enumerate(["low"] * 8 + ["high"] * 8)]
    listed = "\n".join([",Risk,Arm,Block,Subject,Site,Code", *rows])
    assert [each["slots"] for each in check(listed.replace("low", "LOW", 1))["strata"]] == [8, 8]
    assert "Row 2: the level of Risk is empty" in check(listed.replace("low", "", 1), status=2)


def test_an_arm_that_comes_once_is_pointed_out(check):
    assert "Only row 22 has the arm 'X'" in check(column("TC" * 10 + "X"))["warnings"][0]


def test_a_schema_that_continues_on_other_sheets_is_read_whole(run, monkeypatch):
    monkeypatch.setattr(limits, "SHEET_ROWS", 20)
    run("schema", saved(), "-o", "list.xlsx")
    assert {report["slots"] for report in passes_every_way(run, "list.xlsx", {})} == {48}
    monkeypatch.setattr(limits, "MAX_ROWS", 48)
    assert "limit of 48 rows" in run("check", "list.xlsx", status=2).err
    monkeypatch.setattr(limits, "SHEET_ROWS", 21)
    assert "--sheet" in run("check", "list.xlsx", status=2).err


def observed(report):
    return {found["kind"] for found in report["observations"]["items"]}


def test_a_list_that_is_not_random_or_was_sorted_is_not_called_passed(check, run):
    assert "not_random" in observed(check(column("T" * 12)))
    assert observed(check(column("TTCC" * 10), "--block-sizes", 4)) == {"not_random"}
    assert "DO NOT USE" in run("check", "list.csv").out
    assert observed(check("seq,arm\n2,T\n4,C\n1,C\n3,T\n")) == {"out_of_order"}
    assert observed(check("seq,arm\n1,T\n2,C\n1,C\n2,T\n")) == set()


def test_a_missing_value_is_no_arm_and_labels_that_look_like_decimals_differ(check):
    assert "marks a missing value" in check("arm\nT\nNA\n", status=2)
    assert check("arm\nT\nNA\n", "--arms", "T,NA")["arms"] == {"T": 1, "NA": 1}
    assert len(check("stratum,arm\n1.1,T\n1.10,C\n", "--ratio", "1:1", status=1)["strata"]) == 2


def test_a_column_option_that_is_given_twice_is_refused(check):
    assert "takes one column" in check("a,b\nT,C\n", "--arm-column", "a", "--arm-column=b", status=2)


def test_unshuffled_blocks_of_several_sizes_are_doubted(check):
    sizes = [2, 3, 3, 2, 3, 2, 2, 3, 3, 3, 2, 2, 3, 2]
    assert observed(check(column("".join("T" * n + "C" * n for n in sizes)))) == {"not_random"}
    orders = {2: "TCCT", 3: "CTTCTC"}
    rows = "".join(f"{at},{arm}\n" for at, n in enumerate(sizes[:6]) for arm in orders[n])
    assert observed(check(f"block,arm\n{rows}")) == {"not_random"}


def test_codes_may_start_again_at_each_site_and_a_guessed_column_can_be_turned_off(check):
    restarting = "site,sex,code,arm\nN,f,1,T\nN,m,2,C\nS,f,1,C\nS,m,2,T\n"
    assert check(restarting)["codes"] == 4
    assert check(restarting, "--site-column", "none", status=1)["repeated_codes"] == 2
    flags = ("--site-column", "none", "--code-column", "none", "--factor-column", "none")
    assert check(restarting, *flags)["columns"] == {"arm": "D"}


def test_labels_in_a_redcap_table_are_no_factor(check):
    rows = "".join(f",{arm},{at // 4},L{at},arm {arm}\n" for at, arm in enumerate("12212121"))
    report = check(f"redcap_randomization_number,redcap_randomization_group,sex,label,name\n{rows}")
    assert [stratum["stratum"] for stratum in report["strata"]] == ["0", "1"]
    assert "'label', 'name'" in report["ignored"][0]


def test_a_missing_value_is_no_stratum(check):
    assert "Row 3: the site is empty" in check("site,arm\nN,T\nNA,C\n", status=2)


def test_a_designs_encoding_is_stated_where_it_is_assumed_and_can_be_named(run):
    document = json.dumps(design(title="Léčba"), ensure_ascii=False)
    Path("design.json").write_bytes(document.encode("cp1250"))
    assert "read as Windows-1252" in run("assess", "design.json", "--n", 4).err
    named = run("assess", "design.json", "--n", 4, "--encoding", "cp1250")
    assert "Léčba" in named.out and "1252" not in named.err


@pytest.mark.parametrize(
    ("heading", "numbers", "is_sorted"),
    [
        ("sequence", "R004 R002 R001 R003", True),
        ("id", "4 2 1 3", True),
        ("id", "412 270 133 399", False),
        ("block", " ".join(sorted(map(str, range(1, 25)))), True),
    ],
)
def test_sorting_shows_in_numbers_of_several_kinds(check, heading, numbers, is_sorted):
    rows = "".join(f"{number},{'TC'[at % 2]}\n" for at, number in enumerate(numbers.split()))
    assert ("out_of_order" in observed(check(f"{heading},arm\n{rows}"))) == is_sorted
