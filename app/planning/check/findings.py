"""Where a list is irregular, or is not what was expected."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core.text import counted, listed
from app.design.methods.base import Ratio
from app.design.methods.sequential import SequentialMethod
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
    for row, earlier in given.repeats:
        yield Finding("repeated_code", None, [row], f"Its code is used in row {earlier} too.")


def in_stratum(
    stratum: GivenStratum, bounds: Numbers | None, ratio: Ratio, expected: Expected
) -> Iterator[Finding]:
    if expected.design and isinstance(expected.design.method, SequentialMethod):
        # These methods promise no exact ratio, only that some arms cannot come next.
        if len(ratio) == len(expected.ratio):
            yield from _impossible_slot(stratum, expected.design.method, ratio)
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


def _uncut(stratum: GivenStratum, ratio: Ratio, sizes: tuple[int, ...]) -> Iterator[Finding]:
    slots, cut = len(stratum.arms), blocks.furthest_cut(stratum.arms, ratio, sizes)
    if cut < slots:
        detail = f"No whole block of {_either(sizes)} at {written(ratio)} starts here."
        yield Finding("no_block", stratum.name, stratum.span(cut, min(cut + max(sizes), slots)), detail)


def _impossible_slot(stratum: GivenStratum, method: SequentialMethod, ratio: Ratio) -> Iterator[Finding]:
    counts = [0] * len(ratio)
    for at, arm in enumerate(stratum.arms.tolist()):
        if method.weights(tuple(counts), ratio)[arm] <= 0:
            detail = f"The design's method cannot give this arm after {written(counts)}."
            yield Finding("impossible_slot", stratum.name, [int(stratum.rows[at])], detail)
            return
        counts[arm] += 1


def _either(sizes: tuple[int, ...]) -> str:
    return " or ".join(map(str, sorted(sizes)))
