"""Simple randomization: nothing to guess, and no limit on imbalance."""

from typing import Literal

import numpy as np

from app.design.methods.base import Ratio, Sequence
from app.design.methods.sequential import Counts, SequentialMethod
from app.design.stream import Stream


class Simple(SequentialMethod):
    """Independent draws at the ratio."""

    kind: Literal["simple"]

    label = "Simple randomization"
    hint = "Independent draws: nothing to guess, and no limit on imbalance."
    in_words = "simple randomization"
    rank = 60
    allows_optional_arms = True

    def weights(self, counts: Counts, ratio: Ratio) -> tuple[int, ...]:
        return ratio

    def draw(self, key: bytes, ratio: Ratio, slots: int) -> Sequence:
        """The same draws as slot by slot, made all at once."""
        points = Stream(key).below_each(np.full(slots, sum(ratio), dtype=np.uint32))
        return Sequence(np.repeat(np.arange(len(ratio), dtype=np.uint8), ratio)[points])

    def details(self) -> str:
        return ""

    def imbalance_limit(self, total: int) -> None:
        return None
