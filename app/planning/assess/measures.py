"""The three measures, and how each is read off a run of assignments."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from app.design.methods.base import Ratio

Indexes = NDArray[np.integer]


@dataclass(frozen=True)
class Measures:
    """Each error is a standard error. An exact result has no runs and no error."""

    correct_guess: float
    deterministic: float
    expected_max_imbalance: float
    correct_guess_error: float = 0.0
    deterministic_error: float = 0.0
    expected_max_imbalance_error: float = 0.0
    runs: int = 0

    @classmethod
    def mean_of(cls, runs: list[tuple[float, float, float]]) -> Self:
        guess, forced, peak = np.mean(runs, axis=0).tolist()
        errors = (np.std(runs, axis=0, ddof=1) / len(runs) ** 0.5).tolist()
        return cls(guess, forced, peak, errors[0], errors[1], errors[2], len(runs))


def running_counts(arms: Indexes, ratio: Ratio) -> NDArray[np.int64]:
    """Row i holds each arm's count after i assignments."""
    counts = np.zeros((len(arms) + 1, len(ratio)), dtype=np.int64)
    counts[np.arange(1, len(arms) + 1), arms] = 1
    return counts.cumsum(axis=0)


def max_imbalance(arms: Indexes, ratio: Ratio) -> float:
    """The widest gap between the arm furthest above its share and the one furthest below, in participants."""
    surplus = running_counts(arms, ratio) * sum(ratio) - np.outer(np.arange(len(arms) + 1), ratio)
    return float(np.ptp(surplus, axis=1).max() / sum(ratio))


def right_guesses(arms: Indexes, groups: Indexes, ratio: Ratio) -> float:
    """How many are guessed by naming the arm furthest below its share of the group, the newcomer counted.

    A tie among k arms that include the right one counts as 1/k.
    """
    order = np.argsort(groups, kind="stable")
    arms, groups = arms[order], groups[order]
    counts = running_counts(arms, ratio)[:-1]
    counts -= counts[np.searchsorted(groups, groups)]
    owed = np.outer(counts.sum(axis=1) + 1, ratio) - counts * sum(ratio)
    lagging = owed == owed.max(axis=1, keepdims=True)
    return float((lagging[np.arange(len(arms)), arms] / lagging.sum(axis=1)).sum())
