"""Each method against its rule. The rules are written out here a second time, as chances."""

import itertools
import math
from collections import Counter
from fractions import Fraction as F

import pytest
from pydantic import TypeAdapter, ValidationError

from app.design.design import Design
from app.design.elements import Place
from app.design.lists import slot_values
from app.design.methods import Method, sequential
from app.design.methods.base import pick
from app.design.methods.minimization import Minimization
from app.design.methods.sequential import SequentialMethod
from app.design.stream import Stream
from tests.support.designs import MINIMIZATION, arms, design, expected_arms

method = TypeAdapter(Method).validate_python


def coin(p, limit):
    def rule(counts, ratio):
        lead = counts[0] - counts[1]
        first = (
            F(1, 2)
            if lead == 0
            else 0
            if lead == limit
            else 1
            if -lead == limit
            else p
            if lead < 0
            else 1 - p
        )
        return [first, 1 - first]

    return rule


def urn(limit):
    def rule(counts, ratio):
        sets = limit + min(n // w for n, w in zip(counts, ratio, strict=True))
        return [F(w * sets - n, sum(ratio) * sets - sum(counts)) for n, w in zip(counts, ratio, strict=True)]

    return rule


def at_the_ratio(counts, ratio):
    return [F(weight, sum(ratio)) for weight in ratio]


CASES = [
    ({"kind": "simple"}, (1, 1), at_the_ratio),
    ({"kind": "simple"}, (3, 2, 1), at_the_ratio),
    ({"kind": "big_stick", "limit": 1}, (1, 1), coin(F(1, 2), 1)),
    ({"kind": "big_stick", "limit": 3}, (1, 1), coin(F(1, 2), 3)),
    ({"kind": "biased_coin", "p": 0.7}, (1, 1), coin(F(7, 10), None)),
    ({"kind": "biased_coin", "p": 0.75, "limit": 2}, (1, 1), coin(F(3, 4), 2)),
    ({"kind": "block_urn", "limit": 2}, (1, 1), urn(2)),
    ({"kind": "block_urn", "limit": 2}, (2, 1), urn(2)),
    ({"kind": "block_urn", "limit": 2}, (1, 2, 2), urn(2)),
]


class RanOut(Exception):
    pass


def every_list(chosen, ratio, slots, monkeypatch):
    """The exact chance of each list, by giving `draw` every value that its stream could."""
    chances, waiting = Counter(), [((), F(1))]

    def below(stream, bound):
        for value in script:
            return value
        raise RanOut(bound)

    monkeypatch.setattr(sequential.Stream, "below", below)
    while waiting:
        draws, chance = waiting.pop()
        script = iter(draws)
        try:
            chances[tuple(SequentialMethod.draw(chosen, bytes(32), ratio, slots).arms.tolist())] += chance
        except RanOut as more:
            waiting += [((*draws, value), chance / more.args[0]) for value in range(more.args[0])]
    return chances


@pytest.mark.parametrize(("document", "ratio", "rule"), CASES)
def test_every_short_list_has_exactly_its_rules_chance(document, ratio, rule, monkeypatch):
    found = every_list(method(document), ratio, 4, monkeypatch)
    assert sum(found.values()) == 1
    for drawn, chance in found.items():
        steps = (
            rule([drawn[:at].count(k) for k in range(len(ratio))], ratio)[arm] for at, arm in enumerate(drawn)
        )
        assert chance == math.prod(steps)


@pytest.mark.parametrize(("document", "ratio", "rule"), CASES)
def test_the_chances_are_the_rules_at_every_position(document, ratio, rule):
    states = {(0,) * len(ratio)}
    for _ in range(25):
        following = set()
        for counts in states:
            weights = method(document).weights(counts, ratio)
            assert [F(weight, sum(weights)) for weight in weights] == rule(counts, ratio)
            following |= {
                tuple(n + (k == arm) for k, n in enumerate(counts)) for arm, w in enumerate(weights) if w
            }
        states = following


@pytest.mark.parametrize(("document", "ratio", "rule"), CASES)
def test_a_longer_list_starts_with_the_shorter_one(document, ratio, rule):
    slot_by_slot = SequentialMethod.draw(method(document), bytes(32), ratio, 37)
    assert method(document).draw(bytes(32), ratio, 90).arms[:37].tolist() == slot_by_slot.arms.tolist()


def test_the_published_urn_example():
    """Zhao and Weng 2011, table 1."""
    uniforms = [
        0.4026,
        0.5654,
        0.0927,
        0.308,
        0.7758,
        0.9219,
        0.6115,
        0.8604,
        0.4848,
        0.7746,
        0.2345,
        0.8507,
        0.0661,
        0.263,
    ]
    given, chances = "", []
    for uniform in uniforms:
        a, b = method({"kind": "block_urn", "limit": 3}).weights((given.count("A"), given.count("B")), (1, 1))
        chances.append(a / (a + b))
        given += "A" if uniform < chances[-1] else "B"
    assert given == "ABAABBBBABABAA"
    assert chances == [0.5, 0.4, 0.5, 0.4, 0.25, 0.4, 0.5, 0.6, 0.75, 0.6, 0.75, 0.6, 0.75, 0.6]


def test_a_wide_draw_takes_two_words_and_passes_over_unfair_ones(monkeypatch):
    stream, script = Stream(bytes(32)), iter([2**64 - 1, 10**16 + 5])
    monkeypatch.setattr(stream, "read", lambda size: next(script).to_bytes(size, "little"))
    assert stream.below(10**16) == 5


@pytest.mark.parametrize(
    ("document", "frozen"),
    [
        ({"kind": "simple"}, "CTTCTTCTCCTCTCCCTCTCTCTTCTTCTCCTCCTC"),
        ({"kind": "big_stick", "limit": 3}, "CTTCTTCTCCTCTCCCTCTCTCTTCTTCTCCTCCTC"),
        ({"kind": "biased_coin", "p": 0.6666666666666666}, "CCTTTCTCCCCTTCTTTCTCTCTCCCCTTTCTTCCT"),
        ({"kind": "block_urn", "limit": 2}, "CTTTCCCTCTTCTCCTTCTTCTCCCTTCTCCCTTTC"),
    ],
)
def test_frozen_vectors(document, frozen):
    assert "".join(expected_arms(design(mode="test", seed=42, method=document), "AAA", {}, 36)) == frozen


def test_minimizations_frozen_numbers():
    numbers = slot_values(Design.model_validate(design(method=MINIMIZATION)), "42", Place(None, {}), 2)
    assert [number.hex() for number in numbers] == ["26a4c5fcd81368bb", "989e19ee8be20b8c"]


MARGINS = {"site": "AAA", "risk": "low"}


@pytest.mark.parametrize(
    ("at_site", "at_level", "weights", "expected"),
    [
        ([0, 0], [0, 0], None, [F(1, 2), F(1, 2)]),
        ([3, 1], [2, 2], None, [F(1, 5), F(4, 5)]),
        ([3, 1], [0, 1], None, [F(1, 2), F(1, 2)]),
        ([3, 1], [0, 1], {"Risk": 1.5}, [F(4, 5), F(1, 5)]),
        ([1, 1, 0], [0, 0, 0], None, [F(1, 10), F(1, 10), F(4, 5)]),
        ([1, 0, 0], [0, 0, 0], None, [F(1, 10), F(9, 20), F(9, 20)]),
    ],
)
def test_minimization_favours_the_best_arm_and_ties_share(at_site, at_level, weights, expected):
    chosen, count = Minimization(kind="minimization", p=0.8, weights=weights), len(expected)

    def balance():
        return {
            ("site", "AAA"): list(at_site),
            ("risk", "low"): list(at_level),
            ("risk", "high"): [9] * count,
        }

    assert chosen.chances(balance(), MARGINS, count) == expected
    for arm, (start, end) in enumerate(itertools.pairwise([0, *itertools.accumulate(expected)])):
        for number in (math.ceil(start * 2**64), math.ceil(end * 2**64) - 1):
            assert pick(expected, number.to_bytes(8, "big")) == arm


@pytest.mark.parametrize(
    ("document", "changes", "cause"),
    [
        ({"kind": "big_stick", "limit": 2}, {"arms": arms(2, 1)}, "1:1"),
        ({"kind": "big_stick", "limit": 0}, {}, "limit"),
        ({"kind": "biased_coin", "p": 0.7}, {"arms": arms(1, 1, 1)}, "1:1"),
        ({"kind": "biased_coin", "p": 0.4}, {}, "0.5"),
        ({"kind": "minimization", "p": 0.5}, {}, "above 1/2"),
        ({"kind": "minimization", "p": 1.1}, {}, "less than or equal to 1"),
        ({"kind": "minimization", "p": 0.8}, {"arms": arms(20, 1)}, "may add up to 20"),
        ({"kind": "minimization", "p": 0.8, "weights": {"age": 2}}, {}, "'age' has a weight"),
        (
            {"kind": "minimization", "p": 0.8},
            {"factors": None, "stratify_by_site": False},
            "something to balance",
        ),
    ],
)
def test_what_a_method_cannot_do_is_refused(document, changes, cause):
    with pytest.raises(ValidationError, match=cause):
        Design.model_validate(design(method=document, **changes))
