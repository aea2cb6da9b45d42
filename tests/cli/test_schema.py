import csv
import io
import itertools
import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import openpyxl
import pytest

from app.design.methods import permuted_blocks
from app.tabular.streaming import aligned_lines, json_chunks
from tests.support.designs import arms, blocks, design, expected_arms

FLAGS = ["schema", "--sites", "AAA,BBB", "--subjects", "4", "--block-sizes", "4", "--seed", "2020"]


def saved(**changes):
    Path("design.json").write_text(json.dumps(design(**changes)))
    return "design.json"


@pytest.fixture
def rows(run):
    return lambda *arguments: json.loads(run(*arguments, "--format", "json").out)["items"]


def test_a_schema_has_the_arms_of_a_test_mode_trial(rows, sqlite):
    changes = {"mode": "test", "seed": 2020, "arms": arms(3, 1), "method": blocks(4, 8)}
    trial = sqlite.trial(**changes)
    listed = rows("schema", saved(**changes))
    flags = ["--subjects", 12, "--block-sizes", "4,8", "--ratio", "3:1", "--factor", "risk=low,high"]
    assert rows(*FLAGS, *flags) == listed
    for site, risk in itertools.product(["AAA", "BBB"], ["low", "high"]):
        enrolled = [trial.enroll(f"{site}{risk}{n}", site, {"risk": risk})["arm"]["code"] for n in range(12)]
        assert [row["arm"] for row in listed if (row["site"], row["risk"]) == (site, risk)][:12] == enrolled


def test_numbers_and_blocks_run_through_each_sites_strata(rows):
    listed = rows(*FLAGS, "--sites", "ZZZ,101", "--factor", "risk=low,high", "--arms", "1,C")
    assert [(row["site"], row["subject"], row["block"], row["risk"]) for row in listed] == [
        (site, n, 1 + (n > 4), "high" if n > 4 else "low") for site in ("ZZZ", "101") for n in range(1, 9)
    ]
    assert [row["code"] for row in listed[8:]] == [
        f"101-0{row['subject']}{'-1' if row['arm'] == '1' else 'C'}" for row in listed[8:]
    ]


def test_subjects_are_rounded_up_to_whole_blocks_with_a_notice(run):
    ran = run(*FLAGS, "--subjects", 40, "--block-sizes", 6, "--format", "codes")
    assert Counter(code[:3] + code[-1] for code in ran.out.splitlines()) == dict.fromkeys(
        ["AAAT", "AAAC", "BBBT", "BBBC"], 21
    )
    assert "42 subjects, not 40" in ran.err
    assert "knows the list" in ran.err
    assert "Rounded" not in run(*FLAGS).err


def test_with_mixed_sizes_each_list_ends_with_the_block_that_reaches_the_count(rows):
    listed = rows(*FLAGS, "--sites", "A,B,C,D,E,F", "--subjects", 21, "--block-sizes", "2,8")
    for _, site in itertools.groupby(listed, lambda row: row["site"]):
        sizes = list(Counter(row["block"] for row in site).values())
        assert set(sizes) <= {2, 8}
        assert sum(sizes[:-1]) < 21 <= sum(sizes)


def test_a_drawn_seed_is_reported_and_makes_the_schema_again(run):
    first, second = run(*FLAGS[:-2], "--subjects", 80), run(*FLAGS[:-2], "--subjects", 80)
    seed = re.search(r"Seed: ([0-9a-f]{64})\n", first.err)[1]
    assert run(*FLAGS[:-1], seed, "--subjects", 80).out == first.out != second.out


@pytest.mark.parametrize(
    ("changes", "remark"), [({}, "not the list that the service"), ({"mode": "test", "seed": 1}, "replaces")]
)
def test_seed_and_subjects_may_stand_beside_a_file(run, rows, changes, remark):
    command = ["schema", saved(**changes), "--seed", 2020, "--subjects", 4]
    assert rows(*command) == rows(*FLAGS, "--factor", "risk=low,high")
    assert remark in run(*command).err


def test_a_blinded_designs_codes_show_no_arm(rows):
    listed = rows("schema", saved(blinding="blinded", factors=None))
    assert [row["code"] for row in listed[:2]] == ["AAA01", "AAA02"]
    assert {row["arm"] for row in listed} == {"T", "C"}


def test_lists_that_are_not_by_site_have_no_site(rows):
    changes = {"stratify_by_site": False, "mode": "test", "seed": 5}
    listed = rows("schema", saved(**changes))
    wanted = [
        arm for risk in ("low", "high") for arm in expected_arms(design(**changes), None, {"risk": risk}, 12)
    ]
    assert [(row["code"], row["site"]) for row in listed] == [
        (f"{n:02d}{arm}", None) for n, arm in enumerate(wanted, 1)
    ]


def test_a_method_with_no_blocks_is_not_rounded(rows):
    listed = rows("schema", saved(method={"kind": "big_stick", "limit": 2}), "--subjects", 7)
    assert [row["block"] for row in listed] == [None] * 28


def test_every_format_holds_the_same_rows_and_no_formula(run, rows):
    command = [*FLAGS, "--factor", "Block==1+1,é", "--blank", "date given"]
    listed = rows(*command)
    header = ["code", "site", "subject", "block", "arm", "factor_Block", "date given"]
    assert list(listed[0]) == header
    run(*command, "-o", "out.xlsx")
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [list(row) for row in sheet.values] == [header, *(list(row.values()) for row in listed)]
    assert (sheet["F2"].value, sheet["F2"].data_type) == ("=1+1", "s")
    run(*command, "-o", "out.csv")
    texts = [[str(cell or "") for cell in row.values()] for row in listed]
    assert list(csv.reader(io.StringIO(Path("out.csv").read_text("utf-8-sig")))) == [
        header,
        *([cell.replace("=", "'=") for cell in row] for row in texts),
    ]
    assert [line.split() for line in run(*command).out.splitlines()[1:]] == [row[:-1] for row in texts]


def test_long_tables_stay_aligned_and_stay_json():
    cells = [("a", 1)] * 2500 + [("高高高", 2)]
    lines = list(aligned_lines(["x", "y"], lambda: cells))
    assert (lines[0], lines[1], lines[-1]) == ("x       y", "a       1", "高高高  2")
    assert json.loads(b"".join(json_chunks(["x", "y"], cells)))["items"] == [
        {"x": x, "y": y} for x, y in cells
    ]


def test_redcaps_table_holds_raw_codes_and_numbers_without_arms(run, rows):
    command = [*FLAGS, "--factor", "risk=very low,1"]
    raw = {"T": "1", "C": "2", "AAA": "11060", "BBB": "11061", "very low": "-1", "1": "1"}
    names = ["arm:T", "arm:C", "site:aaa", "site:BBB", "risk:very low"]
    flags = [f"--redcap-code={name}={code}" for name, code in zip(names, raw.values(), strict=False)]
    ran = run(*command, "--format", "redcap", *flags)
    assert ran.out.splitlines() == [
        "redcap_randomization_number,redcap_randomization_group,redcap_data_access_group,risk",
        *(f"{r['code'][:-1]},{raw[r['arm']]},{raw[r['site']]},{raw[r['risk']]}" for r in rows(*command)),
    ]
    assert "numeric id" not in ran.err
    assert "numeric id" in run(*FLAGS, "--format", "redcap").err
    lone = run(*FLAGS, "--sites", "AAA", "--format", "redcap")
    assert lone.out.startswith("redcap_randomization_number,redcap_randomization_group\nAAA01,")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--ratio 3:1 --block-sizes 6", "nearest valid sizes are 4 and 8"),
        ("--ratio 2:1:1", "3 parts for 2 arms"),
        ("--ratio 0:1", "--ratio:"),
        ("--ratio 1.5:1", "--ratio takes whole numbers"),
        ("--block-sizes 0", "--block-sizes:"),
        ("--subjects 0", "--subjects:"),
        ("--subjects 1000000000", "limit"),
        ("--sites AAA,aaa", "occurs twice"),
        ("--sites AAA,", "--sites:"),
        ("--arms T", "--arms:"),
        ("--seed=", "--seed:"),
        ("--factor risk", "NAME=VALUE"),
        ("--blank ARM", "Two columns"),
        ("--blank risk --factor risk=a,b", "Two columns"),
        ("--blank=", "--blank takes a name"),
        ("--format pdf", "must be one of"),
        ("--redcap-code arm:T=1", "needs --format redcap"),
        ("--format redcap --redcap-code arm:X=1", "has no 'arm:X'"),
        ("--format redcap --redcap-code arm:T=C", "Two values"),
        ("--format redcap --factor risk==1,b", "cannot be a raw code"),
        ("--format redcap --factor a-b=0,1", "cannot be a field"),
        (
            f"--block-sizes 1000 --factor a={','.join(map(str, range(1000)))} --sites A,B,C,D,E",
            "4,000,000 rows",
        ),
        ("-o missing/out.csv", "folder is missing"),
        ("design.json", "takes none of"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_is_named_and_nothing_is_written(run, tmp_path, flags, cause):
    assert cause in run(*FLAGS, "-o", "out.csv", *flags.split(), status=2).err
    assert list(tmp_path.iterdir()) == []


def test_what_cannot_be_done_with_a_file_is_refused(run):
    assert "Give a design file" in run("schema", status=2).err
    assert "design.json itself" in run("schema", saved(), "-o", "design.json", status=2).err
    assert "has no schema" in run("schema", saved(method={"kind": "minimization", "p": 0.8}), status=2).err


def test_a_faulty_generator_is_caught_before_anything_is_written(run, monkeypatch):
    monkeypatch.setattr(permuted_blocks, "shuffle_blocks", lambda items, *_: items.sort())
    assert "exact ratio" in run(*FLAGS, "--subjects", 8, "-o", "out.csv", status=1).err
    assert not Path("out.csv").exists()


def test_the_command_imports_no_web_stack():
    program = "from app.cli.main import main; main()"
    ran = subprocess.run(
        [sys.executable, "-Ximporttime", "-c", program, *FLAGS], capture_output=True, check=True
    )
    imported = {line.split()[-1] for line in ran.stderr.decode().splitlines()}
    assert "numpy" in imported
    assert not imported & {"fastapi", "starlette", "sqlalchemy", "uvicorn", "httpx"}
