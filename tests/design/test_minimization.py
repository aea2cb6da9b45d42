"""Minimization's exact chances, by following every possible draw."""

import copy
import itertools
from collections import Counter
from fractions import Fraction as F

import pytest

from app.design.design import Design
from app.design.methods.minimization import Minimization, pseudo_arms
from app.design.slots import arrival
from tests.support.designs import arms, design

LOW = ("AAA", {"risk": "low"})
MIXED = [LOW, ("BBB", {"risk": "low"}), ("AAA", {"risk": "high"}), LOW, ("BBB", {"risk": "high"})]


def minimizing(ratio=(1, 1), optional="", **settings):
    offered = [arm | {"optional": arm["code"] in optional} for arm in arms(*ratio)]
    return Design.model_validate(design(arms=offered, method={"kind": "minimization", "p": 0.8} | settings))


def sequences(chosen, arrivals, counts=None):
    """The chance of every sequence of arms."""
    if not arrivals:
        return {"": F(1)}
    who = arrival(chosen, *arrivals[0])
    found = Counter()
    for given, chance in zip(pseudo_arms(who), chosen.method.chances_of(who, counts or {}), strict=True):
        after = copy.deepcopy(counts or {})
        chosen.method.count_in(given, who, after)
        for rest, its_chance in sequences(chosen, arrivals[1:], after).items():
            found[given.arm + rest] += chance * its_chance
    return +found


def chance_at(found, position, arm):
    return sum(chance for given, chance in found.items() if given[position] == arm)


@pytest.mark.parametrize(("score", "expected"), [("range", [6, 10, 5]), ("variance", [3, 8, 2])])
def test_pocock_and_simons_example(score, expected):
    """From their paper of 1975, section 3.4."""
    method = Minimization(kind="minimization", p=0.6, score=score, weights={"a": 2})
    balance = {("a", "x"): [9, 10, 9], ("b", "x"): [9, 11, 9], ("c", "x"): [4, 5, 3]}
    margins = dict.fromkeys("abc", "x")
    assert method.scores(balance, margins, 3) == expected
    two_thirds = method.model_copy(update={"p": 2 / 3})
    assert two_thirds.chances(balance, margins, 3) == pytest.approx([1 / 6, 1 / 6, 2 / 3])


def test_the_variance_ranks_the_arms_as_their_totals_do_and_the_range_does_not():
    margins = dict.fromkeys("abc", "x")
    differences = 0
    for leads in itertools.product(range(4), [0, 1], [0, 1]):
        balance = {("a", "x"): [leads[0], 0], ("b", "x"): [0, leads[1]], ("c", "x"): [0, leads[2]]}
        lead = leads[0] - leads[1] - leads[2]
        by_variance = minimizing(score="variance").method.chances(balance, margins, 2)
        assert by_variance[0] == (F(1, 2) if lead == 0 else F(1, 5) if lead > 0 else F(4, 5))
        differences += minimizing().method.chances(balance, margins, 2) != by_variance
    assert differences > 0


@pytest.mark.parametrize(
    "settings", [{}, {"score": "variance"}, {"p": 1}, {"burn_in": 2}, {"within": ["site"]}]
)
@pytest.mark.parametrize("ratio", [(1, 2), (2, 1, 1)])
def test_every_position_has_exactly_the_ratios_chances(ratio, settings):
    found = sequences(minimizing(ratio, **settings), MIXED[:4])
    for position in range(4):
        assert chance_at(found, position, "T") == F(ratio[0], sum(ratio))


def test_a_burn_in_is_simple_and_counts_afterwards():
    found = sequences(minimizing(burn_in=2, p=1), [LOW] * 3)
    assert found == {"TTC": F(1, 4), "CCT": F(1, 4)} | dict.fromkeys(["TCT", "TCC", "CTT", "CTC"], F(1, 8))


def test_a_burn_in_is_of_the_first_participants_wherever_they_are():
    found = sequences(minimizing(burn_in=2, p=1, within=["site"]), [LOW, MIXED[1], MIXED[1]])
    assert all(given[1] != given[2] for given in found)


def test_within_keeps_one_sites_counts_from_anothers():
    assert set(sequences(minimizing(p=1), MIXED[:2])) == {"TC", "CT"}
    assert sequences(minimizing(p=1, within=["site"]), MIXED[:2])["TT"] == F(1, 4)


def test_an_arm_that_is_offered_to_every_second_person_has_its_chance_each_time():
    offers = [(*LOW, "TC"), (*LOW, "TCD")] * 3
    found = sequences(minimizing((1, 1, 1), optional="D"), offers)
    assert [chance_at(found, position, "D") for position in range(6)] == [0, F(1, 3)] * 3


def test_a_p_below_an_even_chance_never_favours_the_leading_arm():
    found = sequences(minimizing((1, 1, 1), optional="D", p=0.4), [(*LOW, "TC")] * 2)
    assert set(found.values()) == {F(1, 4)}
