"""Constrained randomization: score the allocations, keep the best balanced, and draw one of those evenly."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from app.core.errors import UnusableInput
from app.design.methods.permuted_blocks import shuffle_blocks
from app.design.stream import Stream
from app.planning.assign.draw import in_arm_order

ALGORITHM = "sealedlot-assign-constrained-1"
MAX_CLUSTERS = 1000
MOST_ENUMERATED = 200_000
SAMPLED = 60_000  # Out of more than MOST_ENUMERATED, over 50,000 of these differ.
AT_ONCE = 2000
TIE = 1e-9  # Scores this close are equal but for rounding.

Score = Literal["l2", "l1"]
Allocations = NDArray[np.uint8]
"""A row for each allocation, with each cluster's arm."""


@dataclass(frozen=True)
class Constraint:
    covariates: NDArray[np.float64]  # a row for each cluster
    keep: Fraction
    score: Score


@dataclass(frozen=True)
class Candidates:
    """The allocations that were kept."""

    kept: Allocations
    scores: NDArray[np.float64]  # of all that were scored
    cut_off: float
    is_sample: bool

    def chances(self, cluster: int, arms: int) -> list[Fraction]:
        return [
            Fraction(count, len(self.kept))
            for count in np.bincount(self.kept[:, cluster], minlength=arms).tolist()
        ]

    def together(self) -> NDArray[np.float64]:
        """For each pair of clusters, the chance that they share an arm."""
        shared = np.zeros((self.kept.shape[1],) * 2)
        for some in _in_steps(self.kept):
            for arm in np.unique(some):
                has_it = (some == arm).astype(np.float32)
                shared += has_it.T @ has_it
        return shared / len(self.kept)


def candidates(counts: Sequence[Sequence[int]], constraint: Constraint, stream: Stream) -> Candidates:
    """`counts` has each block's count of each arm. The clusters are in the blocks' order."""
    if sum(map(sum, counts)) > MAX_CLUSTERS:
        raise UnusableInput(
            f"--balance-on takes {MAX_CLUSTERS:,} clusters at most. With so many, blocks balance well."
        )
    is_sample = math.prod(map(_orders, counts)) > MOST_ENUMERATED
    allocations = _sample(counts, stream) if is_sample else _every_allocation(counts)
    totals = [sum(column) for column in zip(*counts, strict=True)]
    scores = np.concatenate([_scores(some, totals, constraint) for some in _in_steps(allocations)])
    cut_off = float(np.sort(scores)[math.ceil(constraint.keep * len(scores)) - 1])
    return Candidates(allocations[scores <= cut_off + TIE * (1 + cut_off)], scores, cut_off, is_sample)


def _in_steps(allocations: Allocations) -> Iterator[Allocations]:
    return (allocations[start : start + AT_ONCE] for start in range(0, len(allocations), AT_ONCE))


def _orders(counts: Sequence[int]) -> int:
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))


def _every_order(counts: Sequence[int]) -> Allocations:
    """Of one block. Each arm in turn takes every choice of the places that are still free."""
    last = len(counts) - 1
    orders = np.full((1, sum(counts)), last, dtype=np.uint8)
    for arm, count in enumerate(counts[:-1]):
        free = np.nonzero(orders == last)[1].reshape(len(orders), -1)
        choices = np.array(list(itertools.combinations(range(free.shape[1]), count)), dtype=np.intp)
        places = free[:, choices].reshape(len(orders) * len(choices), count)
        orders = orders.repeat(len(choices), axis=0)
        np.put_along_axis(orders, places, arm, axis=1)
    return orders


def _every_allocation(counts: Sequence[Sequence[int]]) -> Allocations:
    allocations = np.empty((1, 0), dtype=np.uint8)
    for orders in map(_every_order, counts):
        allocations = np.hstack(
            [allocations.repeat(len(orders), axis=0), np.tile(orders, (len(allocations), 1))]
        )
    return allocations


def _sample(counts: Sequence[Sequence[int]], stream: Stream) -> Allocations:
    """Where the arms are equal, each comes with its arms' rotations, so that every chance stays even."""
    arms = len(counts[0])
    rotations = arms if all(len(set(block)) == 1 for block in counts) else 1
    in_order = np.array([arm for block in counts for arm in in_arm_order(block)], dtype=np.uint8)
    sizes = np.array([sum(block) for block in counts])
    at_once = math.ceil(AT_ONCE / rotations)
    drawn = []
    for _ in range(SAMPLED // AT_ONCE):
        some = np.tile(in_order, at_once)
        shuffle_blocks(some, np.tile(sizes, at_once), stream)
        drawn += [(some.reshape(at_once, -1) + np.uint8(turn)) % np.uint8(arms) for turn in range(rotations)]
    distinct = sorted({row.tobytes() for some in drawn for row in some})
    return np.frombuffer(b"".join(distinct), dtype=np.uint8).reshape(len(distinct), -1)


def _scores(allocations: Allocations, totals: Sequence[int], constraint: Constraint) -> NDArray[np.float64]:
    """Over the columns and the pairs of arms, the squared or absolute difference of the arms' means."""
    means = [(allocations == arm) @ constraint.covariates / total for arm, total in enumerate(totals)]
    measure = np.square if constraint.score == "l2" else np.abs
    by_pair = [measure(one - other).sum(axis=1) for one, other in itertools.combinations(means, 2)]
    return np.asarray(np.sum(by_pair, axis=0))
