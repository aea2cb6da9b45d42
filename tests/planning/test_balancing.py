"""Constrained randomization and even totals."""

import itertools
import json
from collections import Counter
from fractions import Fraction as F
from pathlib import Path

import pytest

from app.planning.assign import constrained, plan
from app.planning.assign.even_totals import round_table
from tests.support.draws import every_outcome

# The figures of Dickinson and others (2015), as the R package cvcrand gives them.
COUNTIES = {
    "location": ["Rural"] * 8 + ["Urban"] * 8,
    "registry": [94, 85, 85, 93, 82, 80, 94, 100, 93, 89, 83, 70, 93, 85, 82, 84],
    "current": [37, 39, 42, 39, 31, 27, 49, 37, 51, 51, 54, 29, 50, 36, 38, 43],
    "hispanic": [44, 23, 12, 18, 6, 15, 38, 39, 35, 17, 7, 13, 13, 10, 39, 28],
    "income": [
        "Low",
        "High",
        "Low",
        "High",
        "High",
        "Med",
        "Low",
        "Low",
        "Med",
        "Med",
        "High",
        "Med",
        "High",
        "Med",
        "Low",
        "Med",
    ],
}


@pytest.fixture
def assign(run):
    def assign(columns, *flags, balanced=None, seed=1, status=0):
        rows = [columns, *zip(*columns.values(), strict=True)]
        Path("roster.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        on = itertools.chain(
            *(("--balance-on", name) for name in (columns if balanced is None else balanced))
        )
        ran = run("assign", "roster.csv", "--seed", seed, "--format", "json", *on, *flags, status=status)
        return ran.err if status else json.loads(ran.out)["items"]

    return assign


@pytest.fixture
def found(monkeypatch):
    """The candidates of each constrained draw."""
    seen = []
    real = constrained.candidates
    monkeypatch.setattr(plan.constrained, "candidates", lambda *given: seen.append(real(*given)) or seen[-1])
    return seen


def test_the_counties_have_cvcrands_scores_and_no_tie_is_split(assign, found):
    rows = assign(COUNTIES)
    scores = 16 * found[0].scores
    assert (len(scores), len(found[0].kept)) == (12_870, 1288)
    figures = [scores.min(), scores.mean(), scores.max(), 16 * found[0].cut_off]
    assert figures == pytest.approx([1.161, 24, 116.656, 7.638], abs=0.0005)
    assert {row["probability"] for row in rows} == {0.5}


@pytest.mark.parametrize(("score", "power"), [("l2", 2), ("l1", 1)])
def test_the_probability_is_the_chance_among_those_kept(assign, score, power):
    sizes = [1, 2, 4, 8, 9, 15, 20]

    def gap(treated):
        rest = sum(sizes) - sum(treated)
        return abs(F(sum(treated), 3) - F(rest, 4)) ** power

    allocations = sorted(itertools.combinations(sizes, 3), key=gap)
    kept = [treated for treated in allocations if gap(treated) <= gap(allocations[13])]
    for row in assign({"size": sizes}, "--m", 3, "--keep", "0.4", "--score", score):
        chance = sum(int(row["size"]) in treated for treated in kept) / len(kept)
        assert row["probability"] == pytest.approx(chance if row["arm"] == "1" else 1 - chance)


def test_a_large_roster_is_sampled_within_its_blocks_and_clusters(assign, found):
    roster = {"block": [n // 100 for n in range(200)], "cluster": [n // 2 for n in range(200)]}
    covariates = {f"x{k}": [(n * n * (k + 3)) % 97 for n in range(200)] for k in range(10)}
    flags = ("--block-column", "block", "--cluster-column", "cluster")
    rows = assign(roster | covariates, *flags, balanced=covariates)
    assert len(found[0].scores) >= 50_000
    assert set(Counter((row["block"], row["arm"]) for row in rows).values()) == {50}
    assert len({(row["cluster"], row["arm"]) for row in rows}) == 100
    assert assign(roster | covariates, *flags, balanced=covariates) == rows


@pytest.mark.parametrize(
    ("roster", "flags", "said"),
    [
        ({"id": "abcd", "x": [1, 2, "NA", 4]}, (), "Row 4: 'x' has no value"),
        ({"id": "abcd", "x": [1, 2, "3o", 4]}, (), "most rows have a number"),
        ({"id": "abcd", "x": [1, 1, 1, 1]}, (), "nothing to balance"),
        ({"id": "abcd", "x": [1, 2, 3, 4]}, ("--m", 0), "gets nobody"),
        ({"id": "abc", "x": [1, 2, 9]}, ("--m", 1), "Raise --keep"),
        ({"id": "abcd", "x": [1, 2, 3, 4]}, ("--keep", 0), "above 0"),
    ],
)
def test_what_cannot_be_balanced_is_refused(assign, roster, flags, said):
    assert said in assign(roster, *flags, balanced=["x"], status=2)


@pytest.mark.parametrize(
    "table",
    [
        [[F(3, 2), F(3, 2)]] * 3,
        [[F(1, 3), F(2, 3)], [F(5, 4), F(3, 4)]],
        [[F(1, 2), F(1, 4), F(1, 4)], [F(1, 2), F(1), F(1, 2)]],
    ],
)
def test_even_totals_keep_every_chance_exact(table):
    outcomes = every_outcome(lambda below: itertools.chain(*round_table(table, below)))
    expected = list(itertools.chain(*table))
    arms = len(table[0])
    for cell, mean in enumerate(expected):
        assert sum(counts[cell] * chance for counts, chance in outcomes.items()) == mean
        assert all(abs(counts[cell] - mean) < 1 for counts in outcomes)
    for counts, arm in itertools.product(outcomes, range(arms)):
        assert abs(sum(counts[arm::arms]) - sum(expected[arm::arms])) < 1


def test_twenty_blocks_of_three_treat_thirty(assign):
    roster = {"id": range(60), "block": [n // 3 for n in range(60)]}

    def treated(*flags):
        draws = (
            assign(roster, "--block-column", "block", *flags, balanced=[], seed=seed) for seed in range(6)
        )
        return {sum(row["arm"] == "1" for row in rows) for rows in draws}

    assert treated("--even-totals") == {30}
    assert len(treated()) > 1


@pytest.mark.parametrize("written", ["{}%", "{}e-200", "100000000000000{}", "2026-01-0{}"])
def test_a_measurement_balances_alike_however_it_is_written(assign, written):
    values = [1, 2, 3, 5, 6, 7, 8, 9]

    def arms(column):
        return [
            row["arm"] for row in assign({"id": "abcdefgh", "x": column}, "--keep", "0.3", balanced=["x"])
        ]

    assert arms([written.format(value) for value in values]) == arms(values)
