"""Pocock and Simon's minimization. Its list holds random numbers: an arm depends on who came before."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Annotated, Literal

from pydantic import Field

from app.core.text import compact_json, first_repeat, fold, joined, listed, quoted
from app.core.validation import InvalidField, Line50, unless_set
from app.design.methods.base import (
    CHANCE,
    SITE,
    Arrival,
    BaseMethod,
    Cell,
    Counts,
    FormField,
    Margins,
    Ratio,
    Setting,
    SlotArm,
    heavy_bias,
    pick,
)
from app.design.methods.sequential import as_written

MAX_PSEUDO_ARMS = 20
EVERYONE: Cell = ("", "", "")
"""Counts all participants, for the burn-in."""

Balance = dict[tuple[str, str], list[int]]
"""One group's counts: for each factor and level, how many participants each pseudo-arm has."""


class Minimization(BaseMethod):
    """The arm that would leave the factors best balanced has the chance `p`, and others share the rest.

    Each arm has as many pseudo-arms as its part of the ratio, and it is those that are balanced. So every
    position has exactly the ratio's chances (Kuznetsova and Tymofyeyev 2012).
    """

    kind: Literal["minimization"]
    p: float = Field(strict=True, gt=0, le=1)
    weights: dict[Line50, Annotated[float, Field(strict=True, gt=0, le=1e6)]] | None = Field(
        None, description="By factor name, or `site`. Each one left out weighs 1."
    )
    score: Literal["range", "variance"] = unless_set(
        "range", "How the spread of the arms' counts is measured."
    )
    burn_in: int = unless_set(0, "How many are first drawn at the ratio.", strict=True, ge=0, le=1_000_000)
    within: tuple[Line50, ...] = unless_set(
        (), "`site` or factors: each level has counts of its own.", max_length=11
    )

    label = "Minimization"
    hint = (
        "The arm that best balances the factors has the chance p. "
        "With two arms, a protocol's '20% at random' is p = 0.9, "
        "and its 'with a probability of 80%' is p = 0.8. An empty weight is 1. "
        "There is one list for the whole trial."
    )
    in_words = "minimization (Pocock and Simon) with a random element"
    form_fields = (
        CHANCE,
        FormField(
            "score", "Score", "Variance ranks the arms as Taves's totals do.", "choice", ("range", "variance")
        ),
        FormField("burn_in", "Burn-in", "How many are first drawn at the ratio. Optional."),
        FormField(
            "within", "Within", "Such as: site. Each level then has counts of its own. Optional.", "names"
        ),
        FormField("weights", "Weights", holds="weights"),
    )
    rank = 70
    allocation = "minimization"
    keeps_counts = True
    allows_optional_arms = True

    def check(self, ratio: Ratio) -> None:
        total = sum(ratio)
        if max(ratio) > 1 and total > MAX_PSEUDO_ARMS:
            raise InvalidField(
                f"For minimization, the parts of an unequal ratio may add up to {MAX_PSEUDO_ARMS}, and these "
                f"come to {total}. Round the ratio, or use simple randomization",
                code="wrong_ratio",
                path=("method",),
            )
        if as_written(self.p) <= Fraction(1, total):
            what = f"{total} arms" if max(ratio) == 1 else f"a ratio that adds up to {total}"
            raise InvalidField(
                f"With {what}, `p` must be above 1/{total}, or no arm is favoured",
                code="too_small",
                path=("method", "p"),
            )

    def check_margins(self, names: list[str]) -> None:
        for name in self.within:
            if fold(name) not in map(fold, [SITE, *names]):
                raise InvalidField(
                    f"`within` names {quoted(name)}, which is neither `site` nor a factor",
                    code="unknown_name",
                    path=("method", "within"),
                )
        if (twice := first_repeat(self.within)) is not None:
            raise InvalidField(
                f"`within` names {quoted(twice)} twice", code="repeated", path=("method", "within")
            )
        balanced = [name for name in names if fold(name) not in map(fold, self.within)]
        if not balanced:
            raise InvalidField(
                "Minimization needs something to balance: a factor, or the site"
                + (", that `within` does not name. With none, use permuted blocks" if self.within else ""),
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
            if fold(name) not in map(fold, balanced):
                raise InvalidField(
                    f"{quoted(name)} has a weight, but what is balanced is: {listed(balanced)}",
                    code="unknown_name",
                    path=("method", "weights", name),
                )

    def details(self) -> str:
        given = [f"{weight:g} for {name}" for name, weight in (self.weights or {}).items()]
        weights = f"a weight of {joined(given)}, and otherwise 1" if given else "equal weights"
        sentences = [
            f"Imbalance was scored by the {self.score}, with {weights}.",
            f"The preferred arm had a probability of {self.p:.4g}.",
        ]
        if self.within:
            sentences.append(f"Minimization was carried out separately within each {joined(self.within)}.")
        if self.burn_in:
            sentences.append(f"The first {self.burn_in:,} were allocated by simple randomization.")
        return " ".join(sentences)

    def imbalance_limit(self, total: int) -> None:
        return None

    def warnings(self, setting: Setting) -> Iterator[str]:
        if self.burn_in >= (setting.slots or 0) > 0:
            yield "The burn-in is as long as the list, so nobody would be minimized. Add slots."
        if self.p == 1:
            yield (
                "With p = 1, minimization is random only at a tie, "
                "so staff who know the counts know the next arm. "
                "Use a p of 0.8 or less, unless the protocol says otherwise."
            )
        else:
            yield from heavy_bias(self.kind, self.p)

    # From a random number to an arm

    def cells(self, arrival: Arrival) -> list[Cell]:
        group = self._group(arrival)
        cells = [(group, name, level) for name, level in self._margins(arrival).items()]
        return [*cells, EVERYONE] if self.burn_in else cells

    def arm_of_number(self, number: bytes, arrival: Arrival, counts: Counts) -> SlotArm:
        given = pseudo_arms(arrival)[pick(self.chances_of(arrival, counts), number)]
        self.count_in(given, arrival, counts)
        return given

    def count_in(self, given: SlotArm, arrival: Arrival, counts: Counts) -> None:
        on_offer = pseudo_arms(arrival)
        for cell in self.cells(arrival):
            index = 0 if cell == EVERYONE else on_offer.index(given)
            counts.setdefault(cell, [0] * len(on_offer))[index] += 1

    def chances_of(self, arrival: Arrival, counts: Counts) -> list[Fraction]:
        """The chance of each pseudo-arm that is on offer to this participant."""
        on_offer = sum(arrival.ratio)
        if sum(counts.get(EVERYONE, [])) < self.burn_in:
            return [Fraction(1, on_offer)] * on_offer
        group = self._group(arrival)
        margins = self._margins(arrival)
        known = (margin for margin in margins.items() if (group, *margin) in counts)
        balance = {margin: counts[group, *margin][:on_offer] for margin in known}
        return self.chances(balance, margins, on_offer)

    def _group(self, arrival: Arrival) -> str:
        """Names those who share their counts: they have the same levels of `within`, and the same offer."""
        if not self.within and arrival.has_every_arm:
            return ""
        levels = {SITE: arrival.site} | {fold(name): level for name, level in arrival.margins.items()}
        return compact_json([[levels[fold(name)] for name in self.within], arrival.arms]).decode()

    def _margins(self, arrival: Arrival) -> Margins:
        within = set(map(fold, self.within))
        return {name: level for name, level in arrival.margins.items() if fold(name) not in within}

    def scores(self, balance: Balance, margins: Margins, arms: int) -> list[Fraction | int]:
        """For each pseudo-arm, the imbalance that there would be if the participant joined it."""
        weights = {fold(name): as_written(weight) for name, weight in (self.weights or {}).items()}
        scores: list[Fraction | int] = [0] * arms
        for name, level in margins.items():
            counts = balance.get((name, level), [0] * arms)
            for arm in range(arms):
                after = list(counts)
                after[arm] += 1
                scores[arm] += weights.get(fold(name), 1) * self._spread(after)
        return scores

    def _spread(self, counts: list[int]) -> Fraction | int:
        if self.score == "range":
            return max(counts) - min(counts)
        arms = len(counts)
        return Fraction(arms * sum(count**2 for count in counts) - sum(counts) ** 2, arms * (arms - 1))

    def chances(self, balance: Balance, margins: Margins, arms: int) -> list[Fraction]:
        """The best pseudo-arm has `p`, the others share the rest, and those that tie pool their chances."""
        scores = self.scores(balance, margins, arms)
        best = min(scores)
        tied = scores.count(best)
        # With few arms on offer, a `p` that suits all of them could be below an even chance.
        p = max(as_written(self.p), Fraction(1, arms))
        other = (1 - p) / (arms - 1)
        pooled = (p + (tied - 1) * other) / tied
        return [pooled if score == best else other for score in scores]


def pseudo_arms(arrival: Arrival) -> list[SlotArm]:
    """Those on offer, in the order of their counts."""
    shares = zip(arrival.arms, arrival.ratio, strict=True)
    return [SlotArm(arm, pseudo_arm=index) for arm, share in shares for index in range(share)]
