"""A schema: all of a design's lists in whole blocks, with a number and a code for each subject."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.core.errors import UnusableInput
from app.core.text import fold
from app.design import codes
from app.design.checks import MAX_SLOTS
from app.design.design import Design
from app.design.elements import Place
from app.design.lists import list_key
from app.design.methods.base import ListMethod, Sequence
from app.design.methods.fixed_blocks import FixedBlocks
from app.design.methods.permuted_blocks import PermutedBlocks
from app.design.rules import Rule
from app.planning.recipes import Recipe

MAX_ROWS = 2 * MAX_SLOTS  # room for rounding up
COLUMNS = ("code", "site", "subject", "block", "arm")
Row = tuple[str, str | None, int, int | None, str, *tuple[str, ...]]
"""Those columns, then a level of each factor."""


class FaultySchema(Exception):
    """What was drawn does not follow the design. No input should cause this."""


def number(site: str | None, subject: int) -> str:
    return codes.number(site, subject) if site else f"{subject:02d}"


@dataclass(frozen=True)
class Schema:
    """It is checked on construction, so one that exists may be written. Rows are made as they are read."""

    design: Design
    lists: tuple[tuple[Place, Sequence], ...]

    def __post_init__(self) -> None:
        for place, sequence in self.lists:
            if fault := _fault(self.design.rule(place), sequence, slots_wanted(self.design)):
                raise FaultySchema(f"The list {place.name} {fault}.")
        self._check_codes()

    @property
    def lengths(self) -> list[int]:
        return [len(sequence.arms) for _, sequence in self.lists]

    def rows(self) -> Iterator[Row]:
        """Subjects and blocks are numbered through each site's strata."""
        arms = [arm.code for arm in self.design.arms]
        is_open = self.design.blinding == "open"
        for site, lists in itertools.groupby(self.lists, key=lambda pair: pair[0].site):
            subjects, blocks = itertools.count(1), itertools.count(1)
            for place, sequence in lists:
                levels = tuple(place.stratum.values())
                for index, block in zip(sequence.arms.tobytes(), _blocks(sequence, blocks), strict=True):
                    subject, arm = next(subjects), arms[index]
                    bare = number(site, subject)
                    yield codes.code(bare, arm) if is_open else bare, site, subject, block, arm, *levels

    def _check_codes(self) -> None:
        # Hashes first: the codes themselves would take ten times the memory.
        hashes = np.fromiter((hash(fold(row[0])) for row in self.rows()), np.int64, sum(self.lengths))
        hashes.sort()
        if suspects := set(hashes[1:][hashes[1:] == hashes[:-1]].tolist()):
            seen = Counter(fold(row[0]) for row in self.rows() if hash(fold(row[0])) in suspects)
            if max(seen.values()) > 1:
                raise FaultySchema("A code occurs twice.")


def _blocks(sequence: Sequence, numbers: Iterator[int]) -> Iterator[int | None]:
    """Each slot's block."""
    if sequence.blocks is None:
        return itertools.repeat(None, len(sequence.arms))
    sizes = sequence.blocks.tolist()
    return itertools.chain.from_iterable(itertools.repeat(next(numbers), size) for size in sizes)


def _fault(rule: Rule, sequence: Sequence, slots: int) -> str | None:
    arms = sequence.arms
    sizes = sequence.blocks
    if len(arms) < slots:
        return "is too short"
    if not np.isin(arms, np.flatnonzero(rule.weights)).all():
        return "has an unknown arm"
    if not isinstance(rule.method, PermutedBlocks | FixedBlocks):
        return None
    if sizes is None or sizes.sum() != len(arms):
        return "is not made of whole blocks of the design's sizes"
    starts = np.cumsum(sizes) - sizes
    counts = np.column_stack(
        [np.add.reduceat(arms == arm, starts, dtype=np.int64) for arm in range(len(rule.weights))]
    )
    if isinstance(rule.method, FixedBlocks):
        wanted = np.resize(rule.method.make_ups(rule.all_arms), counts.shape)
        return None if (counts == wanted).all() else "has a block that is not of the design's make-up"
    if not np.isin(sizes, rule.method.block_sizes).all():
        return "is not made of whole blocks of the design's sizes"
    if (counts * sum(rule.weights) != np.outer(sizes, rule.weights)).any():
        return "has a block that is not at the exact ratio"
    return None


def slots_wanted(design: Design) -> int:
    """In each list. Refuses a design whose lists hold no arms."""
    if design.has_optional_arms:
        raise UnusableInput(
            "A design with optional arms has no schema: each arm depends on which are on offer."
        )
    if not isinstance(design.method, ListMethod) or design.slots_per_stratum is None:
        raise UnusableInput(
            f"A design with the method {design.method.kind} has no schema: "
            "its arms do not follow from a seed alone."
        )
    return design.slots_per_stratum


def longest_list(design: Design, slots: int) -> int:
    """No list is longer than this, whatever the seed."""
    methods = [design.method, *(exception.method for exception in design.exceptions)]
    return max(_longest(method, slots) for method in methods if isinstance(method, ListMethod))


def _longest(method: ListMethod, slots: int) -> int:
    if isinstance(method, PermutedBlocks) and len(method.block_sizes) == 1:
        return math.ceil(slots / method.longest_block) * method.longest_block
    return slots - 1 + method.longest_block


def draw_lists(design: Design, seed: str, recipe: Recipe | None = None) -> tuple[tuple[Place, Sequence], ...]:
    """With no recipe, the lists that a test-mode trial with this seed would seal, to their blocks' ends."""
    slots = slots_wanted(design)
    if design.list_count * longest_list(design, slots) > MAX_ROWS:
        raise UnusableInput(f"In whole blocks the schema could pass the limit of {MAX_ROWS:,} rows.")
    places = list(design.places())
    if recipe:
        return tuple(zip(places, recipe.draw(design, seed, slots), strict=True))
    return tuple((place, design.rule(place).draw(list_key(seed, place), slots)) for place in places)
