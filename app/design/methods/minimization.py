"""Pocock and Simon's minimization. Its list holds random numbers: an arm depends on who came before."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Annotated, Literal

from pydantic import Field

from app.core.text import first_repeat, fold, joined, listed, quoted
from app.core.validation import InvalidField, Line50
from app.design.methods.base import (
    CHANCE,
    Arrival,
    Balance,
    BaseMethod,
    FormField,
    Margins,
    Ratio,
    Setting,
    heavy_bias,
)
from app.design.methods.sequential import as_written
from app.design.stream import Stream

NUMBER_SIZE = 8


class Minimization(BaseMethod):
    """The arm that would leave the factors best balanced has the chance `p`, and others share the rest."""

    kind: Literal["minimization"]
    p: float = Field(strict=True, gt=0, lt=1)
    weights: dict[Line50, Annotated[float, Field(strict=True, gt=0, le=1e6)]] | None = Field(
        None, description="By factor name, or `site`. Each one left out weighs 1."
    )

    label = "Minimization"
    hint = (
        "The arm that best balances the factors has the chance p. An empty weight is 1. "
        "There is one list for the whole trial."
    )
    in_words = "minimization (Pocock and Simon) with a random element"
    form_fields = (CHANCE, FormField("weights", "Weights", holds="weights"))
    rank = 70
    allocation = "minimization"
    keeps_counts = True

    def check(self, ratio: Ratio) -> None:
        if set(ratio) != {1}:
            raise InvalidField("Minimization needs equal ratios", code="wrong_ratio", path=("method",))
        if as_written(self.p) <= Fraction(1, len(ratio)):
            raise InvalidField(
                f"With {len(ratio)} arms, `p` must be above 1/{len(ratio)}, or no arm is favoured",
                code="too_small",
                path=("method", "p"),
            )

    def check_margins(self, names: list[str]) -> None:
        if not names:
            raise InvalidField(
                "Minimization needs something to balance: a factor, or the site",
                code="needed",
                path=("method",),
            )
        if first_repeat(names):
            raise InvalidField(
                "Minimization balances the sites already, so no factor may be called `site`",
                code="reserved",
                path=("factors",),
            )
        if (twice := first_repeat(self.weights or {})) is not None:
            raise InvalidField(
                f"The weight of {quoted(twice)} is given twice", code="repeated", path=("method", "weights")
            )
        for name in self.weights or {}:
            if fold(name) not in map(fold, names):
                raise InvalidField(
                    f"{quoted(name)} has a weight, but what is balanced is: {listed(names)}",
                    code="unknown_name",
                    path=("method", "weights", name),
                )

    def details(self) -> str:
        given = [f"{weight:g} for {name}" for name, weight in (self.weights or {}).items()]
        weights = f"a weight of {joined(given)}, and otherwise 1" if given else "equal weights"
        return (
            f"Imbalance was scored by the range, with {weights}. "
            f"The preferred arm had a probability of {self.p:.4g}."
        )

    def imbalance_limit(self, total: int) -> None:
        return None

    def warnings(self, setting: Setting) -> Iterator[str]:
        yield from heavy_bias(self.kind, self.p)

    def slot_values(self, key: bytes, arms: tuple[str, ...], ratio: Ratio, slots: int) -> list[bytes]:
        stream = Stream(key)
        return [stream.read(NUMBER_SIZE) for _ in range(slots)]

    def arm_of_slot(self, value: bytes, arrival: Arrival, balance: Balance) -> str:
        return arrival.arms[self.assign(balance, arrival.margins, len(arrival.arms), value)]

    def count_in(self, arm: str, arrival: Arrival, balance: Balance) -> None:
        count_in(balance, arrival.margins, len(arrival.arms), arrival.arms.index(arm))

    def chances(self, balance: Balance, margins: Margins, arms: int) -> list[Fraction]:
        weights = {fold(name): as_written(weight) for name, weight in (self.weights or {}).items()}
        scores: list[Fraction | int] = [0] * arms
        for name, level in margins.items():
            counts = balance.get((name, level), [0] * arms)
            for arm in range(arms):
                after = [count + (other == arm) for other, count in enumerate(counts)]
                scores[arm] += weights.get(fold(name), 1) * (max(after) - min(after))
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
