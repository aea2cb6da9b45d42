"""Pocock and Simon's minimization. Its list holds random numbers: an arm depends on who came before."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Literal

from pydantic import Field

from app.core.text import first_repeat, fold, listed, quoted
from app.core.validation import Line50, Model
from app.design.methods.base import Ratio
from app.design.methods.sequential import as_written

NUMBER_SIZE = 8
SITE = "site"

Margins = Mapping[str, str]
"""A participant's level of each factor, with `site` among them if the trial is stratified by it."""

Balance = dict[tuple[str, str], list[int]]
"""For each factor and level, how many participants each arm has."""


class Minimization(Model):
    """The arm that would leave the factors best balanced has the chance `p`, and others share the rest."""

    kind: Literal["minimization"]
    p: float = Field(strict=True, gt=0, lt=1)
    weights: dict[Line50, Annotated[float, Field(strict=True, gt=0, le=1e6)]] | None = Field(
        None, description="By factor name, or `site`. Each one left out weighs 1."
    )

    def check(self, ratio: Ratio) -> None:
        if set(ratio) != {1}:
            raise ValueError("Minimization needs equal ratios")
        if as_written(self.p) <= Fraction(1, len(ratio)):
            raise ValueError(
                f"With {len(ratio)} arms, `p` must be above 1/{len(ratio)}, or no arm is favoured"
            )

    def check_margins(self, names: list[str]) -> None:
        if not names:
            raise ValueError("Minimization needs something to balance: a factor, or stratify_by_site")
        if first_repeat(names):
            raise ValueError("Minimization balances the sites already, so no factor may be called `site`")
        if (twice := first_repeat(self.weights or {})) is not None:
            raise ValueError(f"The weight of {quoted(twice)} is given twice")
        for name in self.weights or {}:
            if fold(name) not in map(fold, names):
                raise ValueError(f"{quoted(name)} has a weight, but what is balanced is: {listed(names)}")

    def chances(self, balance: Balance, margins: Margins, arms: int) -> list[Fraction]:
        weights = {fold(name): as_written(weight) for name, weight in (self.weights or {}).items()}
        scores: list[Fraction | int] = [0] * arms
        for name, level in margins.items():
            counts = balance.get((name, level), [0] * arms)
            for arm in range(arms):
                joined = [count + (other == arm) for other, count in enumerate(counts)]
                scores[arm] += weights.get(fold(name), 1) * (max(joined) - min(joined))
        p, best = as_written(self.p), min(scores)
        other, tied = (1 - p) / (arms - 1), scores.count(best)
        return [(p + (tied - 1) * other) / tied if score == best else other for score in scores]

    def assign(self, balance: Balance, margins: Margins, arms: int, number: bytes) -> int:
        """The arm for this slot's random number. The participant is counted into `balance`."""
        point, arm = Fraction(int.from_bytes(number, "big"), 256**NUMBER_SIZE), 0
        chances = self.chances(balance, margins, arms)
        while (point := point - chances[arm]) >= 0:
            arm += 1
        count_in(balance, margins, arms, arm)
        return arm


def count_in(balance: Balance, margins: Margins, arms: int, arm: int) -> None:
    for margin in margins.items():
        balance.setdefault(margin, [0] * arms)[arm] += 1
