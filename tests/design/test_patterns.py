"""Orders of arms that no randomization would give."""

import random

import pytest

from app.design.patterns import patterns_in


def drawn(pick, blocks, slots):
    arms = []
    while len(arms) < slots:
        block = pick.choice(blocks)
        arms += pick.sample(block, len(block))
    return arms[:slots]


def false_alarms(lists):
    """For each method and size, how many of so many honest lists are doubted."""
    pick = random.Random(1)
    methods = (["AB"], ["AABB"], ["AB", "AABB", "AAABBB"], ["AAAB"], ["ABC"], ["A", "B"])
    return {
        ("+".join(blocks), strata, slots): sum(
            any(patterns_in({str(at): drawn(pick, blocks, slots) for at in range(strata)}))
            for _ in range(lists)
        )
        for blocks in methods
        for strata, slots in ((1, 24), (1, 40), (3, 24), (10, 8))
    }


def test_honest_lists_are_hardly_ever_doubted():
    found = false_alarms(200)
    assert sum(found.values()) <= 0.002 * 200 * len(found)


@pytest.mark.parametrize(
    "arms",
    [
        "AABB" * 6,
        "AB" * 12,
        "ABC" * 8,
        "ABBABAAB" * 5,
        "AABB" * 10 + "ABAB" + "AABB" * 10,
        "AB" * 15 + "BA" * 3 + "AB" * 9,
    ],
)
def test_a_list_that_repeats_or_takes_turns_is_doubted(arms):
    assert [names for names, _ in patterns_in({"all": arms})] == [["all"]]


def test_strata_that_are_copies_are_named():
    pick = random.Random(2)
    one = drawn(pick, ["AABB"], 24)
    strata = {"N": one, "E": drawn(pick, ["AABB"], 24), "S": one + drawn(pick, ["AABB"], 4)}
    assert [names for names, _ in patterns_in(strata)] == [["N", "S"]]


def test_a_short_stratum_hides_no_copy_and_neither_do_swapped_arms():
    pick = random.Random(3)
    one = drawn(pick, ["AABB"], 100)
    mirrored = [{"A": "B", "B": "A"}[arm] for arm in one]
    for copy in (one, mirrored):
        strata = {"N": one, "S": copy, "W": drawn(pick, ["AABB"], 8)}
        assert [names for names, _ in patterns_in(strata)] == [["N", "S"]]


def test_a_pasted_list_and_a_stratum_of_one_arm_are_doubted():
    strata = {"N": drawn(random.Random(4), ["AABB"], 40) * 3, "S": "A" * 12}
    assert [names for names, _ in patterns_in(strata)] == [["N"], ["S"]]
