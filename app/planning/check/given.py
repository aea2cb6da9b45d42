"""A list as it was read, and what the user expects of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from app.design.arm_leaks import looks_sorted
from app.design.design import Design
from app.design.methods.base import Ratio
from app.design.methods.permuted_blocks import PermutedBlocks
from app.design.rules import Rule

Numbers = NDArray[np.int64]


def written(parts: Iterable[int]) -> str:
    return ":".join(map(str, parts))


@dataclass(frozen=True)
class Expected:
    """With no `arms`, the ratio's largest part goes to the commonest arm."""

    arms: tuple[str, ...] = ()
    ratio: Ratio = ()
    block_sizes: tuple[int, ...] = ()
    design: Design | None = None
    rule: Rule | None = None

    @classmethod
    def of(cls, design: Design, rule: Rule | None = None) -> Self:
        rule = rule or design.usual_rule
        sizes = rule.method.block_sizes if isinstance(rule.method, PermutedBlocks) else ()
        return cls(tuple(design.arms_by_code), rule.overall_ratio, sizes, design, rule)

    def exceptions(self) -> dict[str, Self]:
        """What is expected of each stratum that has a rule of its own, by its name."""
        design = self.design
        if design is None or not design.exceptions:
            return {}
        rules = {place.name: design.rule(place) for place in design.places()}
        return {name: self.of(design, rule) for name, rule in rules.items() if rule != design.usual_rule}


@dataclass(frozen=True)
class GivenStratum:
    """A value for each slot, in file order. `blocks` and `sizes` are None where the file has none."""

    name: str
    rows: Numbers
    arms: Numbers
    blocks: Numbers | None
    sizes: Numbers | None

    @cached_property
    def looks_sorted(self) -> bool:
        return looks_sorted(self.arms.tolist())

    def span(self, start: int, end: int) -> list[int]:
        """The first and last row of these slots."""
        return [int(self.rows[start]), int(self.rows[end - 1])]


@dataclass(frozen=True)
class GivenList:
    """`strangers` has the first row of each arm, site and level that was not expected."""

    arms: list[str]
    strata: list[GivenStratum]
    out_of_order: list[tuple[int, str]]  # a row, and what it shows
    columns: dict[str, str] = field(default_factory=dict)
    codes: int = 0
    repeats: list[tuple[int, int]] = field(default_factory=list)
    strangers: dict[str, int] = field(default_factory=dict)
    taken: str = ""
    ignored: list[str] = field(default_factory=list)
