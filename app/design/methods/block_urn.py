"""Zhao and Weng's block urn."""

from typing import Literal

from app.design.methods.base import Limit, Ratio
from app.design.methods.sequential import Counts, SequentialMethod


class BlockUrn(SequentialMethod):
    """An urn holds `limit` sets of balls at the ratio. Each full set that has been drawn goes back in."""

    kind: Literal["block_urn"]
    limit: Limit

    def weights(self, counts: Counts, ratio: Ratio) -> tuple[int, ...]:
        sets = self.limit + min(count // weight for count, weight in zip(counts, ratio, strict=True))
        return tuple(weight * sets - count for count, weight in zip(counts, ratio, strict=True))
