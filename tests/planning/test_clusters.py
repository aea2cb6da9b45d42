import math
from fractions import Fraction
from functools import partial

import pytest

from app.design.stream import Stream, stream_key
from app.planning.assign.draw import draw_counts, in_arm_order, shuffled
from app.planning.assign.labels import sorted_as_in_r
from app.planning.assign.plan import Plan
from app.planning.assign.roster import Unit, gather
from tests.support.draws import every_outcome


def draw_block(size, chances, below):
    return shuffled(in_arm_order(draw_counts(size, chances, below)), below)


def chances_of(outcomes, cluster, arms):
    return tuple(sum(p for drawn, p in outcomes.items() if drawn[cluster] == arm) for arm in range(arms))


def fractions(text):
    return tuple(map(Fraction, text.split()))


@pytest.mark.parametrize(
    ("size", "asked"),
    [
        (5, ".05 .95"),  # randomizr gives 0.80
        (1, ".5 .5"),  # randomizr never treats it
        (2, ".45 .45 .1"),  # randomizr gives .434, .434, .133
        (3, "0 1"),  # randomizr gives missing arms
        (3, "1 0"),
        (4, "1/3 1/3 1/3"),
        (3, "1/7 0 2/7 4/7"),
        (2, ".18 .38 .44"),
    ],
)
def test_every_cluster_has_exactly_the_chances_asked_for(size, asked):
    chances = fractions(asked)
    outcomes = every_outcome(partial(draw_block, size, chances))
    assert {chances_of(outcomes, cluster, len(chances)) for cluster in range(size)} == {chances}
    for drawn, p in outcomes.items():
        assert p == outcomes[tuple(sorted(drawn))], "orders of the same counts are equally likely"
        for arm, chance in enumerate(chances):
            assert math.floor(size * chance) <= drawn.count(arm) <= math.ceil(size * chance)


def test_enumeration_exposes_drawing_the_remainder_without_replacement():
    def one_after_another(size, chances, below):
        tickets, drawn = [arm for arm, chance in enumerate(chances) for _ in range(int(20 * chance))], []
        for _ in range(size):
            drawn.append(tickets[below(len(tickets))])
            tickets = [arm for arm in tickets if arm != drawn[-1]]
        return drawn

    chances = fractions(".45 .45 .1")
    assert chances_of(every_outcome(partial(one_after_another, 2, chances)), 1, 3) != chances


def test_any_two_arms_can_meet_in_a_block_of_two():
    outcomes = every_outcome(partial(draw_block, 2, fractions("1/4 1/4 1/4 1/4")))
    assert len(outcomes) == 12 and set(outcomes.values()) == {Fraction(1, 12)}


def arms(rows, seed="2020", chances="1/2 1/2"):
    units = [Unit(at, row, row[0]) for at, row in enumerate(rows)]
    blocks = gather(units)
    drawn = Plan("01", blocks, [fractions(chances)] * len(blocks)).draw(seed)
    return "".join(drawn[at].arm for at in range(len(rows)))


def as_documented(seed, label, size, weights):
    """docs/clusters.md, step by step."""
    below = Stream(stream_key(["sealedlot-assign-1", seed, label, "0"])).below

    def shuffle(items):
        for i in reversed(range(1, len(items))):
            j = below(i + 1)
            items[i], items[j] = items[j], items[i]
        return items

    order, counts = shuffle(list(range(len(weights)))), {}
    r = below(sum(weights))
    for k in order:
        counts[k], r = divmod(r + size * weights[k], sum(weights))
    return "".join(shuffle([str(k) for k in sorted(counts) for _ in range(counts[k])]))


def test_a_seed_gives_the_documented_and_frozen_result():
    rows = [["North", str(number)] for number in range(1, 13)]
    assert arms(rows, chances=".7 .3") == as_documented("2020", "north", 12, [7, 3]) == "000001000111"


def test_blocks_are_drawn_independently_even_with_labels_of_equal_value():
    first, second = ([[label, str(number)] for number in range(40)] for label in ("1.1", "1.10"))
    both = arms(first + second)
    assert both[:40] == arms(first) != both[40:]
    assert arms([["0", "x"], *first])[1:] == arms(first) != arms(first, seed="2021")


@pytest.mark.parametrize("labels", ["-1 2 2.5 10", "1 10 2 a", "b_1 b_10 b_2 b1 ba", "east école fen"])
def test_labels_sort_as_in_r(labels):
    assert sorted_as_in_r(labels.split()[::-1]) == labels.split()
