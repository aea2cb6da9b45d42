"""Zhao and Weng's block urn."""

from collections.abc import Iterator
from typing import Literal

from app.core.text import counted
from app.design.methods.base import LIMIT, Limit, Ratio, Setting
from app.design.methods.sequential import Counts, SequentialMethod


class BlockUrn(SequentialMethod):
    """An urn holds `limit` sets of balls at the ratio. Each full set that has been drawn goes back in."""

    kind: Literal["block_urn"]
    limit: Limit

    label = "Block urn"
    hint = "An urn holds as many sets of the ratio as the limit, and each full set drawn goes back in."
    in_words = "the block urn design"
    form_fields = (LIMIT,)
    rank = 40

    def weights(self, counts: Counts, ratio: Ratio) -> tuple[int, ...]:
        sets = self.limit + min(count // weight for count, weight in zip(counts, ratio, strict=True))
        return tuple(weight * sets - count for count, weight in zip(counts, ratio, strict=True))

    def details(self) -> str:
        return f"The urn held {counted(self.limit, 'balanced set')}."

    def imbalance_limit(self, total: int) -> int:
        return self.limit

    def warnings(self, setting: Setting) -> Iterator[str]:
        yield from super().warnings(setting)
        # An urn of one set is a permuted block, which does keep the ratio at every position.
        if self.limit > 1 and len(set(setting.ratio)) > 1:
            yield (
                "With unequal ratios, block_urn gives an arm a chance that varies by position in the list, "
                "so a trend over time can bias the comparison. "
                "Permuted blocks keep the ratio at every position."
            )
