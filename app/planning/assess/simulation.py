"""Seeded trials, allocated by the code that the service uses. Every site and level is equally likely."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from app.core.errors import UnusableInput
from app.design import slots as slot_rules
from app.design.design import Design
from app.design.elements import Stratum
from app.design.methods.base import NUMBER_SIZE, Arrival, Counts, Ratio, Sequence
from app.design.methods.fixed_blocks import FixedBlocks
from app.design.methods.minimization import EVERYONE, Minimization, pseudo_arms
from app.design.methods.permuted_blocks import PermutedBlocks
from app.design.methods.sequential import SequentialMethod
from app.design.methods.simple import Simple
from app.design.stream import Stream, stream_key
from app.planning.assess.measures import Indexes, Measures, max_imbalance, right_guesses, running_counts

Listed = PermutedBlocks | FixedBlocks | SequentialMethod
Run = tuple[float, float, float]

# Work is counted and never timed, so that a seed gives the same figures on every machine.
LIST_WORK, USUAL_WORK, MOST_WORK = 150, 1_000_000, 6_000_000
FEWEST_RUNS, MOST_RUNS = 10, 2000
ARRIVALS, NUMBERS = 0, 1  # the stream's lanes


def one_list(method: Listed, ratio: Ratio, n: int, seed: str, codes: tuple[str, ...] = ()) -> Measures:
    """`codes` are the arms', for a method that names them."""
    together = np.zeros(n, dtype=np.int64)
    keys = _keys(seed, n, _slot_work(method, ratio), 1, _list_work(method))
    return Measures.mean_of([_listed_run(method, codes, ratio, key, together, together) for key in keys])


def across_lists(design: Design, method: Listed, n: int, seed: str) -> Measures:
    """Staff guess from their own site's past arms in the stratum. Imbalance is the whole trial's."""
    rule = design.usual_rule
    runs = []
    for key in _keys(
        seed, n, _slot_work(method, design.ratio), min(n, design.list_count), _list_work(method)
    ):
        lists, seen = _lists_and_guessers(design, n, Stream(key, ARRIVALS))
        runs.append(_listed_run(method, rule.arms, rule.overall_ratio, key, lists, seen))
    return Measures.mean_of(runs)


def _lists_and_guessers(design: Design, n: int, arrivals: Stream) -> tuple[Indexes, Indexes]:
    """For each participant, a number for their list, and one for their site and stratum."""
    if not any(site.levels for site in design.sites):
        strata = math.prod(len(factor.levels) for factor in design.factors)
        seen = arrivals.below_each(np.full(n, len(design.sites) * strata, dtype=np.uint32))
        return seen % np.uint32(design.list_count), seen
    people = [_newcomer(design, arrivals) for _ in range(n)]
    lists = [design.place(site, stratum).name for site, stratum in people]
    cells = [f"{site}/{name}" for (site, _), name in zip(people, lists, strict=True)]
    return np.unique(lists, return_inverse=True)[1], np.unique(cells, return_inverse=True)[1]


def _newcomer(design: Design, arrivals: Stream) -> tuple[str, Stratum]:
    site = design.sites[arrivals.below(len(design.sites))].code
    stratum = {factor.name: factor.levels[arrivals.below(len(factor.levels))] for factor in design.factors}
    return site, stratum | design.fixed_levels(site)


def minimized(design: Design, method: Minimization, n: int, seed: str) -> tuple[Measures, Measures]:
    """For a guesser who knows every site's participants, and for one who knows only their own site's."""
    arms = sum(design.ratio)
    margins = len(design.margin_names)
    work = 20 + arms * (
        10 + margins * (4 + arms // 4 + (6 if method.weights or method.score == "variance" else 0))
    )
    runs = [_minimized_run(design, method, n, key) for key in _keys(seed, n, work, lists=1)]
    return Measures.mean_of([run[0] for run in runs]), Measures.mean_of([run[1] for run in runs])


def _slot_work(method: Listed, ratio: Ratio) -> int:
    return 1 + len(ratio) // 8 if isinstance(method, PermutedBlocks | Simple) else 6 + len(ratio)


def _list_work(method: Listed) -> int:
    """A block is shuffled whole and step by step, however little of it is used."""
    return max(LIST_WORK, 12 * method.longest_block)


def _keys(seed: str, n: int, slot_work: int, lists: int, list_work: int = LIST_WORK) -> Iterator[bytes]:
    """A key for each run. Larger trials get fewer runs."""
    work = n * slot_work + list_work * lists + LIST_WORK
    if work * FEWEST_RUNS > MOST_WORK:
        room = MOST_WORK // FEWEST_RUNS - LIST_WORK
        fits = max((room - list_work * lists) // slot_work, room // (slot_work + list_work))
        raise UnusableInput(
            f"This design is too large to simulate with {n:,} participants. Try an n of {fits:,} or less."
        )
    runs = min(MOST_RUNS, max(FEWEST_RUNS, USUAL_WORK // work))
    return (stream_key(["assess", seed, str(run)]) for run in range(runs))


def _listed_run(
    method: Listed, codes: tuple[str, ...], ratio: Ratio, key: bytes, lists: Indexes, seen: Indexes
) -> Run:
    """`lists` has each participant's list. Those who share a value of `seen` are known to one guesser."""
    n, forced, drawn = len(lists), 0, []
    for index, slots in zip(*(part.tolist() for part in np.unique(lists, return_counts=True)), strict=True):
        sequence = method.deal(stream_key([key.hex(), str(index)]), codes, ratio, slots)
        drawn.append(sequence.arms[:slots])
        forced += _forced(method, ratio, sequence, slots)
    arms = np.empty(n, dtype=np.uint8)
    arms[np.argsort(lists, kind="stable")] = np.concatenate(drawn)
    return right_guesses(arms, seen, ratio) / n, forced / n, max_imbalance(arms, ratio)


def _forced(method: Listed, ratio: Ratio, sequence: Sequence, slots: int) -> int:
    """How many of the first slots had only one possible arm."""
    if isinstance(method, Simple):
        return 0
    counts = running_counts(sequence.arms, ratio)
    if isinstance(method, SequentialMethod):
        left = np.array([method.weights(tuple(row), ratio) for row in counts[:slots].tolist()])
    else:
        assert sequence.blocks is not None
        left = counts[np.repeat(sequence.blocks.cumsum(), sequence.blocks)[:slots]] - counts[:slots]
    return int(((left > 0).sum(axis=1) == 1).sum())


def _minimized_run(design: Design, method: Minimization, n: int, key: bytes) -> tuple[Run, Run]:
    arrivals = Stream(key, ARRIVALS)
    numbers = Stream(key, NUMBERS)
    codes = list(design.arms_by_code)
    counts: Counts = {}
    by_site: dict[str, Counts] = {}
    arms = []
    right_overall = 0.0
    right_at_site = 0.0
    certain = 0
    for _ in range(n):
        site, stratum = _newcomer(design, arrivals)
        who = slot_rules.arrival(design, site, stratum)
        local = by_site.setdefault(site, {})
        # Staff can tell roughly when the burn-in ends.
        local[EVERYONE] = list(counts.get(EVERYONE, [0]))
        chances = _chances_by_arm(method, who, counts)
        overall = _favoured(chances)
        at_site = _favoured(_chances_by_arm(method, who, local))
        given = method.arm_of_number(numbers.read(NUMBER_SIZE), who, counts)
        method.count_in(given, who, local)
        right_overall += (given.arm in overall) / len(overall)
        right_at_site += (given.arm in at_site) / len(at_site)
        if chances[given.arm] == 1:
            certain += 1
        arms.append(codes.index(given.arm))
    peak = max_imbalance(np.array(arms), design.ratio)
    return (right_overall / n, certain / n, peak), (right_at_site / n, certain / n, peak)


def _chances_by_arm(method: Minimization, who: Arrival, known: Counts) -> dict[str, Fraction]:
    chances: dict[str, Fraction] = {}
    for given, chance in zip(pseudo_arms(who), method.chances_of(who, known), strict=True):
        chances[given.arm] = chances[given.arm] + chance if given.pseudo_arm else chance
    return chances


def _favoured(chances: dict[str, Fraction]) -> list[str]:
    best = max(chances.values())
    return [arm for arm, chance in chances.items() if chance == best]
