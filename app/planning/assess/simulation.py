"""Seeded trials, allocated by the code that the service uses. Every site and level is equally likely."""

import math
from collections.abc import Iterator

import numpy as np

from app.core.errors import UnusableInput
from app.design.design import Design
from app.design.methods.base import Balance, Margins, Ratio, Sequence
from app.design.methods.minimization import NUMBER_SIZE, Minimization, count_in
from app.design.methods.permuted_blocks import PermutedBlocks
from app.design.methods.sequential import SequentialMethod
from app.design.methods.simple import Simple
from app.design.stream import Stream, stream_key
from app.planning.assess.measures import Indexes, Measures, max_imbalance, right_guesses, running_counts

Listed = PermutedBlocks | SequentialMethod
Run = tuple[float, float, float]

# Work is counted and never timed, so that a seed gives the same figures on every machine.
LIST_WORK, USUAL_WORK, MOST_WORK = 150, 1_000_000, 6_000_000
FEWEST_RUNS, MOST_RUNS = 10, 2000
ARRIVALS, NUMBERS = 0, 1  # the stream's lanes


def one_list(method: Listed, ratio: Ratio, n: int, seed: str) -> Measures:
    together = np.zeros(n, dtype=np.int64)
    keys = _keys(seed, n, _slot_work(method, ratio), 1, _list_work(method))
    return Measures.mean_of([_listed_run(method, ratio, key, together, together) for key in keys])


def across_lists(design: Design, method: Listed, n: int, seed: str) -> Measures:
    """Staff guess from their own site's past arms in the stratum. Imbalance is the whole trial's."""
    strata, runs = math.prod(len(factor.levels) for factor in design.factors), []
    for key in _keys(
        seed, n, _slot_work(method, design.ratio), min(n, design.list_count), _list_work(method)
    ):
        seen = Stream(key, ARRIVALS).below_each(np.full(n, len(design.sites) * strata, dtype=np.uint32))
        runs.append(_listed_run(method, design.ratio, key, seen % np.uint32(design.list_count), seen))
    return Measures.mean_of(runs)


def minimized(design: Design, method: Minimization, n: int, seed: str) -> tuple[Measures, Measures]:
    """For a guesser who knows every site's participants, and for one who knows only their own site's."""
    arms, margins = len(design.arms), len(design.factors) + design.stratify_by_site
    work = 20 + arms * (10 + margins * (4 + arms // 4 + 6 * bool(method.weights)))
    runs = [_minimized_run(design, method, n, key) for key in _keys(seed, n, work, lists=1)]
    return Measures.mean_of([run[0] for run in runs]), Measures.mean_of([run[1] for run in runs])


def _slot_work(method: Listed, ratio: Ratio) -> int:
    return 1 + len(ratio) // 8 if isinstance(method, PermutedBlocks | Simple) else 6 + len(ratio)


def _list_work(method: Listed) -> int:
    """A block is shuffled whole and step by step, however little of it is used."""
    longest = max(method.block_sizes) if isinstance(method, PermutedBlocks) else 0
    return max(LIST_WORK, 12 * longest)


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


def _listed_run(method: Listed, ratio: Ratio, key: bytes, lists: Indexes, seen: Indexes) -> Run:
    """`lists` has each participant's list. Those who share a value of `seen` are known to one guesser."""
    n, forced, drawn = len(lists), 0, []
    for index, slots in zip(*(part.tolist() for part in np.unique(lists, return_counts=True)), strict=True):
        sequence = method.draw(stream_key([key.hex(), str(index)]), ratio, slots)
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
    arrivals, numbers, count = Stream(key, ARRIVALS), Stream(key, NUMBERS), len(design.arms)
    balance: Balance = {}
    by_site: dict[str, Balance] = {}
    arms, right_overall, right_at_site = [], 0.0, 0.0
    for _ in range(n):
        site = design.sites[arrivals.below(len(design.sites))].code
        stratum = {f.name: f.levels[arrivals.below(len(f.levels))] for f in design.factors}
        margins, local = design.margins(site, stratum), by_site.setdefault(site, {})
        overall, at_site = (_favoured(method, known, margins, count) for known in (balance, local))
        arm = method.assign(balance, margins, count, numbers.read(NUMBER_SIZE))
        count_in(local, margins, count, arm)
        right_overall += (arm in overall) / len(overall)
        right_at_site += (arm in at_site) / len(at_site)
        arms.append(arm)
    peak = max_imbalance(np.array(arms), design.ratio)
    # Minimization's p is below 1, so no assignment is ever certain.
    return (right_overall / n, 0.0, peak), (right_at_site / n, 0.0, peak)


def _favoured(method: Minimization, known: Balance, margins: Margins, arms: int) -> list[int]:
    chances = method.chances(known, margins, arms)
    best = max(chances)
    return [arm for arm, chance in enumerate(chances) if chance == best]
