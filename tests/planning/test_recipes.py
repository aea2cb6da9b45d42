import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from app.planning.recipes.twisters import r_sample, r_twister, sas_twister

HERE = Path(__file__).parent
RECORDED = json.loads((HERE / "recipes.json").read_text())


@pytest.fixture
def arms_from(run):
    def arms_from(generator, seed, sites, subjects, block_size, ratio="1:1", names="T,C"):
        ran = run(
            *(
                "schema",
                "--generator",
                generator,
                "--seed",
                seed,
                "--sites",
                ",".join(sites),
                "--arms",
                names,
            ),
            *("--subjects", subjects, "--block-sizes", block_size, "--ratio", ratio, "--format", "codes"),
        )
        return "".join(code[-1] for code in ran.out.split())

    return arms_from


@pytest.mark.parametrize("case", RECORDED["lists"], ids=lambda case: case["generator"])
def test_a_recipe_gives_the_recorded_list(arms_from, case):
    assert arms_from(**{name: value for name, value in case.items() if name != "arms"}) == case["arms"]


@pytest.mark.parametrize("case", RECORDED["r_streams"])
def test_the_r_stream_is_the_recorded_one(case):
    uniforms = (r_twister(case["seed"]).words(1000) / 2**32).tolist()
    assert uniforms[:10] == pytest.approx(case["runif_first_10"], abs=1e-15)
    assert uniforms[-1] == pytest.approx(case["runif_1000th"], abs=1e-15)
    for size in (10, 6):
        words = r_twister(case["seed"]).one_by_one()
        assert r_sample(words, range(1, size + 1), size) == case["sample"][f"sample_{size}"]
        assert next(words) / 2**32 == pytest.approx(case["sample"][f"next_runif_after_sample_{size}"])
    words = r_twister(case["seed"]).one_by_one()
    assert r_sample(words, range(1, 100_001), 5) == case["sample"]["sample_100000_size_5"]


@pytest.mark.parametrize("case", RECORDED["sas_streams"])
def test_the_sas_stream_is_the_published_one(case):
    uniforms = sas_twister(case["seed"]).words(len(case["uniforms"])) / 2**32
    assert uniforms.tolist() == pytest.approx(case["uniforms"], abs=5e-6)


def test_the_manuals_r_code_gives_our_rows_in_r_itself(arms_from, need, tmp_path):
    manual = (HERE.parents[1] / "docs/schema.md").read_text()
    script, ours = re.findall(r"```r\n(.*?)```", manual, re.DOTALL), []
    for seed in (0, -1, 8192, 2**31 - 1, -(2**31) + 1):
        for sites, subjects, size in ((["ZZ", "A", "A1", "10", "9"], 210, 2), (["AAA"], 700, 300)):
            given = f"{seed}, c({', '.join(map(repr, sites))}), {subjects}"
            script.append(f"cat(r_sort({given}, {size}), '\\n', sep = '')")
            ours.append(arms_from("r-sort", seed, sites, subjects, size))
            labels = f"rep(c('T', 'C', 'D'), c(2, 1, 1) * {size // 2})"
            script.append(f"cat(r_sample({given}, {labels}), '\\n', sep = '')")
            ours.append(arms_from("r-sample", seed, sites, subjects, 2 * size, "2:1:1", "T,C,D"))
    (tmp_path / "lists.R").write_text("\n".join(script))
    theirs = subprocess.check_output([need(shutil.which("Rscript"), "R"), tmp_path / "lists.R"], text=True)
    assert theirs.split() == ours


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("r-sort --seed 1 --ratio 3:1", "two arms at 1:1"),
        ("sas-sort --seed 1 --arms A,B,C,D", "two arms at 1:1"),
        ("r-sample --seed 1 --block-sizes 4,6", "one size"),
        ("r-sample --seed 1 --factor risk=low,high", "no factors"),
        ("r-sample", "needs --seed"),
        ("r-sort --seed 1.5", "whole number"),
        ("r-sort --seed 2147483648", "R takes a seed"),
        ("r-sort --seed -2147483648", "R takes a seed"),
        ("sas-sort --seed 0", "from 1 to"),
        ("sas-sort --seed -3", "from 1 to"),
        ("sas-sort --seed 16384", "multiple of 8192"),
        ("stata --seed 1", "must be one of"),
    ],
)
def test_what_a_recipe_cannot_do_is_refused(run, flags, cause):
    ran = run(*f"schema --sites AAA --subjects 8 --block-sizes 4 --generator {flags}".split(), status=2)
    assert cause in ran.err
    assert ran.out == ""
