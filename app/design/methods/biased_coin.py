"""Efron's biased coin, and with a limit, Chen's."""

from functools import cached_property
from typing import Literal

from pydantic import Field

from app.design.methods.base import Limit, Ratio
from app.design.methods.sequential import Counts, SequentialMethod, as_written, require_one_to_one


class BiasedCoin(SequentialMethod):
    """The lagging arm has the chance `p`, and is certain once it lags by `limit`."""

    kind: Literal["biased_coin"]
    p: float = Field(strict=True, ge=0.5, le=1)
    limit: Limit | None = None

    def check(self, ratio: Ratio) -> None:
        require_one_to_one(self.kind, ratio)

    @cached_property
    def _odds(self) -> tuple[int, int]:
        p = as_written(self.p)
        return p.numerator, p.denominator - p.numerator

    def weights(self, counts: Counts, ratio: Ratio) -> tuple[int, ...]:
        lead = counts[0] - counts[1]
        if lead == 0:
            return 1, 1
        lagging, leading = (1, 0) if self.limit and abs(lead) >= self.limit else self._odds
        return (lagging, leading) if lead < 0 else (leading, lagging)
