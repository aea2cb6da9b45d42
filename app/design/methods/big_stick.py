"""Soares and Wu's big stick."""

from typing import Literal

from app.design.methods.base import LIMIT, Limit, Ratio
from app.design.methods.sequential import Counts, SequentialMethod, require_one_to_one


class BigStick(SequentialMethod):
    """A fair coin, until one arm leads by `limit`. Then the other arm is certain."""

    kind: Literal["big_stick"]
    limit: Limit

    label = "Big stick"
    hint = "A fair coin, until one arm leads by the limit. For two arms at 1:1."
    in_words = "the big stick design"
    form_fields = (LIMIT,)
    rank = 20

    def check(self, ratio: Ratio) -> None:
        require_one_to_one(self.kind, ratio)

    def weights(self, counts: Counts, ratio: Ratio) -> tuple[int, ...]:
        lead = counts[0] - counts[1]
        return int(lead < self.limit), int(lead > -self.limit)

    def details(self) -> str:
        return f"The maximum tolerated imbalance was {self.limit}."

    def imbalance_limit(self, total: int) -> int:
        return self.limit
