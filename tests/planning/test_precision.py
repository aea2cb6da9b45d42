import itertools
import json
import shutil
import subprocess

import pytest

from app.planning.precision import Precision

IN_R = """
cases <- read.table(file("stdin"))
for (i in seq_len(nrow(cases))) with(cases[i, ], {
  ends <- sapply(0:V4, function(x) binom.test(x, V4, conf.level = V3)$conf.int)
  cat(sprintf("%.15f", sum(dbinom(0:V4, V4, V1)[ends[1, ] <= V2 & V2 <= ends[2, ]])), "\\n")
})
"""


def test_the_chances_match_binom_test(need):
    rscript = need(shutil.which("Rscript"), "R")
    cases = [*itertools.product((0, 0.3, 0.9, 1), (0, 0.02, 0.6, 0.95, 1), (0.8, 0.95), (1, 7, 45))]
    cases += [(0.5, 0.52, 0.99, 1500), (0.01, 0.004, 0.95, 900)]
    table = "".join(" ".join(map(str, case)) + "\n" for case in cases)
    said = subprocess.run([rscript, "-e", IN_R], input=table, capture_output=True, text=True, check=True)
    for (*question, n), includes in zip(cases, map(float, said.stdout.split()), strict=True):
        found = Precision(*question).chances(n)
        assert (found.includes, found.excludes) == pytest.approx((includes, 1 - includes), abs=1e-11)


def test_an_interval_that_ends_on_the_bound_includes_it():
    assert Precision(1, 0.025).chances(1).includes == 1
    assert Precision(1, 0.0249).chances(1).includes == 0


@pytest.mark.parametrize(("true", "bound", "power"), [(0.9, 0.8, 0.8), (0.1, 0.3, 0.9), (0.5, 0.7, 0.1)])
def test_power_dips_after_the_first_n_and_never_after_the_stable_one(true, bound, power):
    question = Precision(true, bound)
    size = question.sample_size(power)
    reached = [n for n in range(1, 3 * size.checked_up_to) if question.chances(n).excludes >= power]
    assert reached[0] == size.first_n < size.stable_n
    assert size.stable_n - 1 not in reached
    assert set(range(size.stable_n, 3 * size.checked_up_to)) <= set(reached)


def test_a_perfect_test_needs_the_n_at_which_a_clean_run_is_rare():
    size = Precision(1, 0.9).sample_size(0.8)
    assert 0.9**36 < 0.025 < 0.9**35
    assert (size.first_n, size.stable_n) == (36, 36)


def test_the_command(run):
    question = ("precision", "--true", 0.9, "--bound", 0.6)
    said = run(*question, "--n", 20).out
    assert "includes the bound at n = 20: 0.1329533" in said
    assert "excludes the bound at n = 20: 0.8670467" in said
    assert json.loads(run(*question, "--power", 0.8, "--format", "json").out)["first_n"] == 19


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--true 90 --bound 0.6 --n 20", "from 0 to 1"),
        ("--true 0.9 --bound nan --n 20", "from 0 to 1"),
        ("--true 0.9 --bound 0.6 --n 0", "from 1 to 1,000,000"),
        ("--true 0.9 --bound 0.6 --n 20 --confidence 95", "confidence must be"),
        ("--true 0.9 --bound 0.6 --power 1", "power must be"),
        ("--true 0.9 --bound 0.9 --power 0.8", "equals the bound"),
        ("--true 0.9 --bound 0.8999 --power 0.8", "which is the limit"),
        ("--true 0.9 --bound 0.6", "Give --n"),
    ],
)
def test_mistakes_get_a_sentence(run, flags, cause):
    assert cause in run("precision", *flags.split(), status=2).err
