"""How one list is drawn: by the design's own ratio and method, or by those of an exception."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.design.methods.base import BaseMethod, ListMethod, Ratio, Sequence


def lowest_terms(counts: Iterable[int]) -> Ratio:
    parts = tuple(counts)
    common = math.gcd(*parts)
    return tuple(part // common for part in parts)


@dataclass(frozen=True)
class Rule:
    """`weights` has a part for each of the design's arms. That of an arm which is never drawn is 0."""

    all_arms: tuple[str, ...]
    weights: Ratio
    method: BaseMethod

    @cached_property
    def arms(self) -> tuple[str, ...]:
        """The codes of those that can be drawn."""
        return tuple(arm for arm, weight in zip(self.all_arms, self.weights, strict=True) if weight)

    @cached_property
    def ratio(self) -> Ratio:
        """Of `arms`."""
        return tuple(weight for weight in self.weights if weight)

    @property
    def overall_ratio(self) -> Ratio:
        """What all the design's arms come to in the long run."""
        parts = dict(zip(self.arms, self.method.overall_ratio(self.arms, self.ratio), strict=True))
        return lowest_terms(parts.get(arm, 0) for arm in self.all_arms)

    def draw(self, key: bytes, slots: int) -> Sequence:
        """At least `slots` slots in whole blocks, with each arm as its index in the design."""
        if not isinstance(self.method, ListMethod):
            raise TypeError(f"{self.method.kind} has no list of arms")
        drawn = self.method.deal(key, self.arms, self.ratio, slots)
        if self.arms == self.all_arms:
            return drawn
        in_design = np.flatnonzero(self.weights).astype(np.uint8)
        return Sequence(in_design[drawn.arms], drawn.blocks)
