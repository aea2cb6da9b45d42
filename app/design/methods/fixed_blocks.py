"""Blocks whose make-up is given, as for sentinel dosing: one and one, and then five and one."""

import itertools
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app.core.text import first_repeat, fold, joined, listed, quoted
from app.core.validation import InvalidField, Line40
from app.design.methods.base import FormField, ListMethod, Ratio, Sequence, Setting
from app.design.methods.permuted_blocks import MAX_BLOCK, ORDERS, shuffle_blocks
from app.design.stream import Stream

MakeUp = Annotated[dict[Line40, Annotated[int, Field(strict=True, ge=0)]], Field(min_length=1, max_length=50)]


class FixedBlocks(ListMethod):
    """Blocks of these make-ups, in this order and then again, each shuffled."""

    kind: Literal["fixed_blocks"]
    blocks: tuple[MakeUp, ...] = Field(
        min_length=1, max_length=50, description="Each has a count for an arm's code."
    )

    label = "Fixed blocks"
    hint = "Blocks of the make-ups that you give, in order, each shuffled. For sentinel dosing."
    in_words = "permuted blocks of fixed make-up"
    form_fields = (FormField("blocks", "Blocks", "Such as A=1, P=1; A=5, P=1.", "blocks"),)
    rank = 65

    def check_arms(self, codes: tuple[str, ...]) -> None:
        path = ("method", "blocks")
        for block in self.blocks:
            if unknown := [name for name in block if fold(name) not in map(fold, codes)]:
                raise InvalidField(
                    f"A block names {quoted(unknown[0])}, but the arms' codes are: {listed(codes)}",
                    code="unknown_name",
                    path=path,
                )
            if (twice := first_repeat(block)) is not None:
                raise InvalidField(f"A block names {quoted(twice)} twice", code="repeated", path=path)
            if not 1 <= sum(block.values()) <= MAX_BLOCK:
                raise InvalidField(
                    f"A block must have 1 to {MAX_BLOCK:,} slots", code="wrong_count", path=path
                )
        for code, total in zip(codes, self.overall_ratio(codes, ()), strict=True):
            if total == 0:
                raise InvalidField(
                    f"No block has the arm {code}. Put it in one, or leave the arm out",
                    code="needed",
                    path=path,
                )

    def make_ups(self, arms: tuple[str, ...]) -> list[tuple[int, ...]]:
        """For each block, the count of each of these arms."""
        folded = [{fold(name): count for name, count in block.items()} for block in self.blocks]
        return [tuple(block.get(fold(arm), 0) for arm in arms) for block in folded]

    def overall_ratio(self, arms: tuple[str, ...], ratio: Ratio) -> Ratio:
        return tuple(map(sum, zip(*self.make_ups(arms), strict=True)))

    @property
    def longest_block(self) -> int:
        return max(sum(block.values()) for block in self.blocks)

    def details(self) -> str:
        blocks = [joined(f"{count} {arm}" for arm, count in block.items() if count) for block in self.blocks]
        return f"The blocks held {', then '.join(blocks)}, each in a random order."

    def imbalance_limit(self, total: int) -> None:
        return None

    def warnings(self, setting: Setting) -> Iterator[str]:
        if setting.open_label:
            yield (
                "The trial is open and its blocks are fixed, so staff who see past arms know how "
                "each block ends."
            )
        if any(sum(1 for count in block.values() if count) == 1 for block in self.blocks):
            yield "A block has only one arm, so whoever knows the blocks knows those assignments."
        totals = self.overall_ratio(setting.arms, setting.ratio)
        if [total * sum(setting.ratio) for total in totals] != [part * sum(totals) for part in setting.ratio]:
            yield (
                f"The blocks give {':'.join(map(str, totals))}, and they decide. "
                "The arms' own ratio, which staff are shown, says otherwise: set it to match."
            )

    def deal(self, key: bytes, arms: tuple[str, ...], ratio: Ratio, slots: int) -> Sequence:
        in_order: list[int] = []
        sizes = []
        for make_up in itertools.cycle(self.make_ups(arms)):
            if len(in_order) >= slots:
                break
            for arm, count in enumerate(make_up):
                in_order += [arm] * count
            sizes.append(sum(make_up))
        dealt = np.array(in_order, dtype=np.uint8)
        block_sizes = np.array(sizes, dtype=np.int64)
        if sizes:
            shuffle_blocks(dealt, block_sizes, Stream(key, ORDERS))
        return Sequence(dealt, block_sizes)
