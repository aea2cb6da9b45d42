"""What the methods share whose next chance depends only on the counts so far."""

import math
from abc import abstractmethod
from fractions import Fraction

import numpy as np

from app.core.validation import InvalidField
from app.design.methods.base import Ratio, RatioMethod, Sequence
from app.design.stream import Stream

Counts = tuple[int, ...]


def as_written(number: float) -> Fraction:
    """0.7 is seven tenths, and not the binary fraction nearest to it."""
    return Fraction(repr(number))


def require_one_to_one(kind: str, ratio: Ratio) -> None:
    if ratio != (1, 1):
        raise InvalidField(
            f"The method {kind} needs two arms at 1:1. For other ratios use block_urn or blocks",
            code="wrong_ratio",
            path=("method",),
        )


class SequentialMethod(RatioMethod):
    @abstractmethod
    def weights(self, counts: Counts, ratio: Ratio) -> tuple[int, ...]:
        """Whole numbers in proportion to each arm's chance at the next slot.

        They stay the same when a whole ratio is taken off the counts.
        """

    def draw(self, key: bytes, ratio: Ratio, slots: int) -> Sequence:
        stream, counts, arms = Stream(key), [0] * len(ratio), bytearray()
        for _ in range(slots):
            weights = self.weights(tuple(counts), ratio)
            common = math.gcd(*weights)
            point, arm = stream.below(sum(weights) // common) * common, 0
            while (point := point - weights[arm]) >= 0:
                arm += 1
            counts[arm] += 1
            arms.append(arm)
        return Sequence(np.frombuffer(arms, dtype=np.uint8))
