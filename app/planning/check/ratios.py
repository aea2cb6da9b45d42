"""The ratio that a list is measured against, with a part for each of its arms."""

from collections import Counter

import numpy as np

from app.design.methods.base import Ratio
from app.design.rules import lowest_terms
from app.planning.check import blocks
from app.planning.check.given import Expected, GivenList

# Any counts are in some ratio. Without blocks, one is believed only if it is small and comes several times.
LARGEST_SUM, FEWEST_TIMES = 10, 4


def ratio_for(given: GivenList, expected: Expected, totals: list[int]) -> tuple[Ratio, str]:
    """The ratio, and where it came from."""
    if expected.arms and expected.ratio:
        return expected.ratio + (0,) * (len(totals) - len(expected.ratio)), "as given"
    if len(expected.ratio) == len(totals):
        commonest_first = sorted(range(len(totals)), key=lambda arm: -totals[arm])
        parts = dict(zip(commonest_first, sorted(expected.ratio, reverse=True), strict=True))
        matched = "as given, with the largest part for the commonest arm"
        return tuple(parts[arm] for arm in sorted(parts)), matched if max(expected.ratio) > 1 else "as given"
    if ratio := _commonest_in_blocks(given):
        return ratio, "as in most blocks"
    ratio, sizes = lowest_terms(totals), expected.block_sizes
    small = sum(ratio) <= min(LARGEST_SUM, sum(totals) // FEWEST_TIMES)
    if all(ratio) and (all(size % sum(ratio) == 0 for size in sizes) if sizes else small):
        return ratio, "as in the whole list"
    return (1,) * len(totals), "assumed"


def _commonest_in_blocks(given: GivenList) -> Ratio | None:
    seen: Counter[Ratio] = Counter()
    for stratum in given.strata:
        if (bounds := blocks.marked(stratum)) is not None:
            counts = blocks.compositions(stratum.arms, bounds, len(given.arms))
            counts = counts[counts.all(axis=1)]
            seen.update(map(tuple, (counts // np.gcd.reduce(counts, axis=1, keepdims=True)).tolist()))
    return max(seen, key=lambda ratio: (seen[ratio], -sum(ratio)), default=None)
