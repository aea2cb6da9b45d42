"""Efron's biased coin, and with a limit, Chen's."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal

from pydantic import Field

from app.design.methods.base import CHANCE, LIMIT, Limit, Ratio, Setting, heavy_bias
from app.design.methods.sequential import Counts, SequentialMethod, as_written, require_one_to_one


class BiasedCoin(SequentialMethod):
    """The lagging arm has the chance `p`, and is certain once it lags by `limit`."""

    kind: Literal["biased_coin"]
    p: float = Field(strict=True, ge=0.5, le=1)
    limit: Limit | None = None

    label = "Biased coin"
    hint = "The lagging arm has the chance p. The limit is optional. For two arms at 1:1."
    in_words = "a biased coin"
    form_fields = (CHANCE, LIMIT)
    rank = 30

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

    def details(self) -> str:
        limit = f", and the maximum tolerated imbalance was {self.limit}" if self.limit else ""
        return f"The lagging arm had a probability of {self.p:.4g}{limit}."

    def imbalance_limit(self, total: int) -> int | None:
        return 1 if self.p == 1 else self.limit

    def warnings(self, setting: Setting) -> Iterator[str]:
        if self.imbalance_limit(sum(setting.ratio)) == 1:
            yield from super().warnings(setting)
        else:
            yield from heavy_bias(self.kind, self.p)
