"""What every method of allocation says about itself. Nothing outside a method's file needs to know more."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from app.core.validation import Count, Model

SITE = "site"
HEAVY_BIAS = 0.9

Limit = Annotated[Count, Field(le=1000)]
Ratio = tuple[int, ...]
"""The arms' weights in lowest terms."""
Margins = Mapping[str, str]
"""A participant's level of each factor, with `site` among them if the trial is stratified by it."""
Cell = tuple[str, str, str]
"""Something that is counted: a group with counts of its own, a factor and a level."""
Counts = dict[Cell, list[int]]
"""How many participants each pseudo-arm has in each cell."""
NUMBER_SIZE = 8
"""The bytes of a slot that holds a random number."""


@dataclass(frozen=True)
class FormField:
    """One of a method's settings, as the console asks for it. Methods that share a name share the field."""

    name: str
    label: str
    hint: str = ""
    # "weights" are asked for beside the site and each factor.
    holds: Literal["whole number", "number", "numbers", "names", "choice", "blocks", "weights"] = (
        "whole number"
    )
    choices: tuple[str, ...] = ()


LIMIT = FormField("limit", "Limit of imbalance", "Such as 3.")
CHANCE = FormField("p", "Chance p", "Such as 0.75.", holds="number")


@dataclass(frozen=True)
class Setting:
    """What a method's warnings may know of the design around it."""

    ratio: Ratio
    open_label: bool
    slots: int | None
    lists: int
    arms: tuple[str, ...] = ()


@dataclass(frozen=True)
class Arrival:
    """What a method may know of the trial's arms, and of the participant who opens a slot."""

    arms: tuple[str, ...]  # those on offer
    ratio: Ratio  # their parts of the design's ratio
    site: str
    margins: Margins
    has_every_arm: bool = True


class SlotArm(NamedTuple):
    """What a slot gives: an arm's code, and the slot's own code if it was imported with one."""

    arm: str
    own_code: str | None = None
    # Which of the arm's pseudo-arms, from 0, where minimization has an unequal ratio.
    pseudo_arm: int = 0


def pick(chances: Iterable[Fraction], number: bytes) -> int:
    """The index of the chance that a slot's random number falls in, with the chances laid end to end."""
    point = Fraction(int.from_bytes(number, "big"), 256**NUMBER_SIZE)
    return next(index for index, end in enumerate(accumulate(chances)) if point < end)


class BaseMethod(Model):
    """A subclass with a literal `kind` is offered everywhere: in designs, the API and the console."""

    kind: str

    label: ClassVar[str]
    hint: ClassVar[str]
    """One or two sentences for someone who is choosing."""
    in_words: ClassVar[str]
    """As in "Participants were allocated by ..."."""
    form_fields: ClassVar[tuple[FormField, ...]] = ()
    rank: ClassVar[int] = 50
    """Its place among the choices."""
    allocation: ClassVar[str] = "generated"
    """What the log says of it at sealing."""
    keeps_counts: ClassVar[bool] = False
    """Whether an arm depends on who came before. There is then one list, of random numbers."""
    allows_optional_arms: ClassVar[bool] = False
    """Whether it can draw among some of the arms, when a participant arrives."""

    def check(self, ratio: Ratio) -> None:
        """Raise InvalidField, with a path from the design, if the method cannot give this ratio."""

    def check_arms(self, codes: tuple[str, ...]) -> None:
        """The same, for the arms' codes."""

    def overall_ratio(self, arms: tuple[str, ...], ratio: Ratio) -> Ratio:
        """What the arms come to in the long run."""
        return ratio

    def check_margins(self, names: list[str]) -> None:
        """The same, for the names of what the design balances."""

    @abstractmethod
    def details(self) -> str:
        """The settings, as sentences for the final report. They would help to guess."""

    @abstractmethod
    def imbalance_limit(self, total: int) -> int | None:
        """By how many sets of the ratio, each of `total` slots, an arm can lead. None if unlimited."""

    def warnings(self, setting: Setting) -> Iterator[str]:
        """What is legal but unwise in these settings."""
        total = sum(setting.ratio)
        if self.imbalance_limit(total) == 1:
            yield (
                f"With these settings {self.kind} is the same as blocks of {total}: the last of every "
                f"{total} assignments follows from those before it. "
                "Allow more imbalance, such as a limit of 3."
            )

    def cells(self, arrival: Arrival) -> list[Cell]:
        """The counts that this participant's arm depends on, and that they are then added to."""
        return []

    def arm_of_number(self, number: bytes, arrival: Arrival, counts: Counts) -> SlotArm:
        """The arm that a slot's random number gives.

        A method that keeps counts adds the participant to them.
        """
        total = sum(arrival.ratio)
        return SlotArm(arrival.arms[pick((Fraction(part, total) for part in arrival.ratio), number)])

    def count_in(self, given: SlotArm, arrival: Arrival, counts: Counts) -> None:
        """Count a participant whose arm is known already."""


def heavy_bias(kind: str, p: float) -> Iterator[str]:
    """The warning for a method that favours the lagging arm too strongly."""
    if p > HEAVY_BIAS:
        yield (
            f"With p = {p}, {kind} nearly always picks the lagging arm, so whoever knows the past "
            "arms guesses about as well as with blocks of 2, or better. Use a p of 0.8 or less."
        )


@dataclass(frozen=True)
class Sequence:
    """The start of one stratum's list: an arm's index per slot, and its blocks' sizes if it has blocks."""

    arms: NDArray[np.uint8]
    blocks: NDArray[np.int64] | None = None


class ListMethod(BaseMethod):
    """A method whose whole list of arms can be drawn in advance."""

    @abstractmethod
    def deal(self, key: bytes, arms: tuple[str, ...], ratio: Ratio, slots: int) -> Sequence:
        """At least `slots` slots, in whole blocks. Asking for more never changes the earlier ones."""

    @property
    def longest_block(self) -> int:
        return 1


class RatioMethod(ListMethod):
    """A list method that needs to know nothing of the arms but their ratio."""

    @abstractmethod
    def draw(self, key: bytes, ratio: Ratio, slots: int) -> Sequence:
        """As `deal`."""

    def deal(self, key: bytes, arms: tuple[str, ...], ratio: Ratio, slots: int) -> Sequence:
        return self.draw(key, ratio, slots)
