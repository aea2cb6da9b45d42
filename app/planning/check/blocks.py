"""Finds a stratum's blocks. Each function gives their bounds: where each starts, then the last one's end."""

import numpy as np

from app.design.methods.base import Ratio
from app.planning.check.given import GivenStratum, Numbers


def runs(values: Numbers) -> Numbers:
    return np.concatenate(([0], np.flatnonzero(np.diff(values)) + 1, [len(values)]))


def marked(stratum: GivenStratum) -> Numbers | None:
    """As the file marks them. Ids restart, so a block is a run of rows and not all rows with one id."""
    if stratum.blocks is not None:
        return runs(stratum.blocks)
    if stratum.sizes is None:
        return None
    bounds, sizes = [0], stratum.sizes.tolist()
    while bounds[-1] < len(sizes):
        bounds.append(min(bounds[-1] + max(sizes[bounds[-1]], 1), len(sizes)))
    return np.array(bounds)


def evenly(slots: int, size: int) -> Numbers:
    return np.append(np.arange(0, slots, size), slots)


def compositions(arms: Numbers, bounds: Numbers, arm_count: int) -> Numbers:
    """A row for each block, with each arm's count."""
    counts = [np.add.reduceat(arms == arm, bounds[:-1], dtype=np.int64) for arm in range(arm_count)]
    return np.column_stack(counts)


def furthest_cut(arms: Numbers, ratio: Ratio, sizes: tuple[int, ...]) -> int:
    """How many slots from the start can be cut into blocks of these sizes, each at the ratio.

    Every way to cut is followed: a balanced start of a long block may look like a short block.
    """
    balanced, seen = np.ones(len(arms), dtype=bool), np.arange(1, len(arms) + 1)
    for arm, part in enumerate(ratio):
        balanced &= np.cumsum(arms == arm) * sum(ratio) == seen * part
    reached = {0}
    for end in seen[balanced].tolist():
        if any(end - size in reached for size in sizes):
            reached.add(end)
    return max(reached)
