"""Where a list is irregular, or is not what was expected."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core.text import counted, listed
from app.design.methods.base import Ratio
from app.design.methods.fixed_blocks import FixedBlocks
from app.design.methods.sequential import SequentialMethod
from app.design.patterns import SLOTS_EXAMINED, blocks_repeat, needed_evidence, patterns_in
from app.planning.check import blocks
from app.planning.check.given import Expected, GivenList, GivenStratum, Numbers, written


@dataclass(frozen=True)
class Finding:
    """`rows` holds one row, or the first and last, or none where the whole list is meant."""

    kind: str
    stratum: str | None
    rows: list[int]
    detail: str

    def __str__(self) -> str:
        rows = list(dict.fromkeys(self.rows))
        within = f" ({self.stratum})" if self.stratum not in (None, "all") else ""
        place = f"Row{'s' * (len(rows) > 1)} {' to '.join(map(str, rows))}{within}: " if rows else ""
        return place + self.detail


def in_whole_list(given: GivenList, expected: Expected) -> Iterator[Finding]:
    """Each of these fails the check."""
    for what, row in given.strangers.items():
        yield Finding("unknown_value", None, [row], f"The {what} is not one of those expected.")
    if not expected.arms and expected.ratio and len(expected.ratio) != len(given.arms):
        arms = f"{counted(len(given.arms), 'arm')} ({listed(given.arms)})"
        yield Finding("arm_count", None, [], f"The list has {arms}, and the ratio has {len(expected.ratio)}.")
    elif expected.block_sizes and len(given.arms) == 1:
        yield Finding("arm_count", None, [], "The list has only one arm.")
    present = {stratum.name for stratum in given.strata}
    for place in expected.design.places() if expected.design else ():
        if place.name not in present:
            yield Finding("missing_stratum", place.name, [], f"The stratum {place.name} has no rows.")
    if expected.design and not given.strangers and any(site.levels for site in expected.design.sites):
        possible = {place.name for place in expected.design.places()}
        for stratum in given.strata:
            if stratum.name not in possible:
                yield Finding(
                    "unknown_value",
                    stratum.name,
                    stratum.span(0, 1),
                    "The sites' levels rule this stratum out.",
                )
    for row, earlier in given.repeats:
        yield Finding("repeated_code", None, [row], f"Its code is used in row {earlier} too.")


def doubts(given: GivenList) -> Iterator[Finding]:
    """Signs that the list is not random, or no longer in its order. None fails the check."""
    if len({arm for stratum in given.strata for arm in np.unique(stratum.arms).tolist()}) == 1:
        yield Finding("not_random", None, [], "The list has only one arm.")
    strata = {stratum.name: stratum for stratum in given.strata}
    starts = {name: stratum.arms[:SLOTS_EXAMINED].tolist() for name, stratum in strata.items()}
    causes: dict[str, str] = {}
    for names, detail in patterns_in(starts):
        if names[1:]:
            yield Finding("not_random", None, [], f"{detail} They are: {listed(names)}.")
        else:
            causes[names[0]] = detail
    for name, stratum in strata.items():
        if stratum.looks_sorted:
            causes[name] = "The rows look sorted by arm."
        elif name not in causes and blocks_repeat(_first_blocks(stratum), needed_evidence(len(strata))):
            causes[name] = "All blocks of one size are the same, so they were not shuffled."
        if name in causes:
            yield Finding("not_random", name, stratum.span(0, len(stratum.arms)), causes[name])
    for row, detail in given.out_of_order:
        yield Finding("out_of_order", None, [row], detail)


def _first_blocks(stratum: GivenStratum) -> list[list[int]]:
    if (bounds := blocks.marked(stratum)) is None:
        return []
    examined = bounds[bounds <= SLOTS_EXAMINED].tolist()
    return [stratum.arms[start:end].tolist() for start, end in itertools.pairwise(examined)]


def in_stratum(
    stratum: GivenStratum, bounds: Numbers | None, ratio: Ratio, expected: Expected
) -> Iterator[Finding]:
    rule = expected.rule
    if rule and isinstance(rule.method, FixedBlocks):
        yield from _in_fixed_blocks(stratum, rule.method.make_ups(rule.all_arms))
        return
    if rule and isinstance(rule.method, SequentialMethod):
        # These methods promise no exact ratio, only that some arms cannot come next.
        if len(ratio) == len(expected.ratio):
            yield from _impossible_slot(stratum, rule.method, ratio)
        return
    if bounds is not None:
        yield from _in_blocks(stratum, bounds, ratio, expected.block_sizes)
    elif expected.block_sizes:
        yield from _uncut(stratum, ratio, expected.block_sizes)
    counts = np.bincount(stratum.arms, minlength=len(ratio))
    if _off_ratio(counts[np.newaxis], ratio).any():
        detail = f"The stratum's arms are {written(counts)}, which is not {written(ratio)}."
        yield Finding("stratum_ratio", stratum.name, stratum.span(0, len(stratum.arms)), detail)


def _off_ratio(counts: Numbers, ratio: Ratio) -> NDArray[np.bool_]:
    return np.asarray((counts * sum(ratio) != np.outer(counts.sum(axis=1), ratio)).any(axis=1))


def _in_blocks(
    stratum: GivenStratum, bounds: Numbers, ratio: Ratio, sizes: tuple[int, ...]
) -> Iterator[Finding]:
    counts, lengths = blocks.compositions(stratum.arms, bounds, len(ratio)), np.diff(bounds)
    unexpected = ~np.isin(lengths, sizes) if sizes else np.zeros(len(lengths), dtype=bool)
    misstated = np.zeros(len(lengths), dtype=bool)
    if stratum.sizes is not None:
        misstated = np.logical_or.reduceat(stratum.sizes != lengths.repeat(lengths), bounds[:-1])
    for at in np.flatnonzero(unexpected | misstated | _off_ratio(counts, ratio)).tolist():
        kind, has = "block_size", f"The block has {counted(int(lengths[at]), 'slot')}"
        if unexpected[at]:
            detail = f"{has}, not {_either(sizes)}."
        elif misstated[at]:
            detail = f"{has}, which is not the size that its rows state."
        else:
            kind = "block_ratio"
            detail = f"The block's arms are {written(counts[at])}, which is not {written(ratio)}."
        yield Finding(kind, stratum.name, stratum.span(bounds[at], bounds[at + 1]), detail)


def _in_fixed_blocks(stratum: GivenStratum, make_ups: list[tuple[int, ...]]) -> Iterator[Finding]:
    start = 0
    for wanted in itertools.cycle(make_ups):
        end = min(start + sum(wanted), len(stratum.arms))
        if start == end:
            return
        counts = tuple(np.bincount(stratum.arms[start:end], minlength=len(wanted)).tolist())
        if counts != wanted:
            detail = f"The block's arms are {written(counts)}, and the design has {written(wanted)} here."
            yield Finding("block_ratio", stratum.name, stratum.span(start, end), detail)
        start = end


def _uncut(stratum: GivenStratum, ratio: Ratio, sizes: tuple[int, ...]) -> Iterator[Finding]:
    slots, cut = len(stratum.arms), blocks.furthest_cut(stratum.arms, ratio, sizes)
    if cut < slots:
        detail = f"No whole block of {_either(sizes)} at {written(ratio)} starts here."
        yield Finding("no_block", stratum.name, stratum.span(cut, min(cut + max(sizes), slots)), detail)


def _impossible_slot(stratum: GivenStratum, method: SequentialMethod, ratio: Ratio) -> Iterator[Finding]:
    drawn = tuple(part for part in ratio if part)
    counts = {arm: 0 for arm, part in enumerate(ratio) if part}
    for at, arm in enumerate(stratum.arms.tolist()):
        weights = dict(zip(counts, method.weights(tuple(counts.values()), drawn), strict=True))
        if weights.get(arm, 0) <= 0:
            detail = f"The design's method cannot give this arm after {written(counts.values())}."
            yield Finding("impossible_slot", stratum.name, [int(stratum.rows[at])], detail)
            return
        counts[arm] += 1


def _either(sizes: tuple[int, ...]) -> str:
    return " or ".join(map(str, sorted(sizes)))
