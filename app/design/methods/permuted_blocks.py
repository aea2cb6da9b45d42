"""Permuted blocks: each block holds the arms in the exact ratio, and all its orders are equally likely."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from app.core.text import counted, joined
from app.core.validation import Count, InvalidField
from app.design.methods.base import FormField, Ratio, RatioMethod, Sequence, Setting
from app.design.stream import Stream

MAX_BLOCK = 1000
SMALL_BLOCK = 8
AT_ONCE = 8192  # blocks: few enough that the work stays in the processor's cache
ORDERS, SIZES = 0, 1  # the stream's lanes


class PermutedBlocks(RatioMethod):
    """Each block's size is drawn evenly from `block_sizes`."""

    kind: Literal["permuted_blocks"]
    block_sizes: tuple[Annotated[Count, Field(le=MAX_BLOCK)], ...] = Field(min_length=1, max_length=20)

    label = "Permuted blocks"
    hint = "Each block holds the arms in the exact ratio. Several sizes are harder to guess than one."
    in_words = "permuted blocks"
    form_fields = (
        FormField("block_sizes", "Block sizes", "Such as 4, 6, 8. Keep them from site staff.", "numbers"),
    )
    rank = 10

    def check(self, ratio: Ratio) -> None:
        if len(set(self.block_sizes)) < len(self.block_sizes):
            raise InvalidField(
                "A block size is listed twice. Sizes are drawn evenly, so list each once",
                code="repeated",
                path=("method", "block_sizes"),
            )
        total = sum(ratio)
        for size in self.block_sizes:
            if size % total:
                below = size // total * total
                nearest = f"sizes are {below} and {below + total}" if below else f"size is {total}"
                raise InvalidField(
                    f"A block of {size} cannot hold the ratio {':'.join(map(str, ratio))}: "
                    f"sizes must be multiples of {total}. The nearest valid {nearest}",
                    code="wrong_ratio",
                    path=("method", "block_sizes"),
                )

    @property
    def longest_block(self) -> int:
        return max(self.block_sizes)

    def details(self) -> str:
        if len(self.block_sizes) == 1:
            return f"The block size was {self.block_sizes[0]}."
        return f"Block sizes of {joined(sorted(self.block_sizes))} were drawn with equal chance."

    def imbalance_limit(self, total: int) -> int:
        return max(self.block_sizes) // total

    def warnings(self, setting: Setting) -> Iterator[str]:
        sizes = self.block_sizes
        total = sum(setting.ratio)
        if sizes == (2,):
            yield (
                "Blocks of 2 give away every second assignment: whoever learns the first arm of a pair knows "
                "the other. Use larger blocks, or big_stick with a limit of 3."
            )
        elif 2 in sizes:
            yield (
                "Blocks of 2 are among the sizes. They bring the arms level so often that the list is easier "
                "to guess than one without them. Leave that size out."
            )
        elif sizes == (total,) and not setting.open_label:
            yield (
                f"Blocks of {total} are the smallest that hold the ratio, so a few unblinded participants "
                "give away their neighbours' arms. Use larger blocks."
            )
        if setting.open_label and len(sizes) == 1 and sizes[0] <= max(SMALL_BLOCK, 2 * total):
            other = ", or big_stick" if setting.ratio == (1, 1) else ""
            yield (
                f"The trial is open and has one small, fixed block size ({sizes[0]}). Staff who see past "
                f"arms can work it out, and then know how each block ends. Use several larger sizes{other}."
            )
        if setting.slots is not None and setting.slots < max(sizes):
            advice = "Use smaller blocks or longer lists"
            if setting.lists > 1:
                advice = "There may be more strata than the sample can fill: use fewer, or smaller blocks"
            yield (
                f"A list has {counted(setting.slots, 'slot')}, fewer than a block of {max(sizes)}, so even a "
                f"full list need not hold the ratio. {advice}."
            )

    def draw(self, key: bytes, ratio: Ratio, slots: int) -> Sequence:
        choices = np.array(sorted(self.block_sizes))
        picking, ordering = Stream(key, SIZES), Stream(key, ORDERS)
        arms, sizes = [np.empty(0, np.uint8)], [np.empty(0, np.int64)]
        while slots > 0:
            sizes.append(_next_sizes(choices, slots, picking))
            arms.append(_in_arm_order(sizes[-1], ratio))
            shuffle_blocks(arms[-1], sizes[-1], ordering)
            slots -= len(arms[-1])
        return Sequence(np.concatenate(arms), np.concatenate(sizes))


def _next_sizes(choices: NDArray[np.int64], slots: int, stream: Stream) -> NDArray[np.int64]:
    """The blocks that cover `slots`, or the first AT_ONCE of them."""
    enough = min(AT_ONCE, -(-slots // int(choices[0])))
    if len(choices) == 1:
        return np.full(enough, choices[0])
    sizes = choices.take(stream.below_each(np.full(enough, len(choices), dtype=np.uint32)))
    return sizes[: np.searchsorted(np.cumsum(sizes), slots) + 1]


def _in_arm_order(sizes: NDArray[np.int64], ratio: Ratio) -> NDArray[np.uint8]:
    arms = np.arange(len(ratio), dtype=np.uint8)
    if _all_equal(sizes):
        return np.tile(arms.repeat(ratio).repeat(sizes[0] // sum(ratio)), len(sizes))
    return np.tile(arms, len(sizes)).repeat(np.outer(ratio, sizes // sum(ratio)).ravel("F"))


def _all_equal(sizes: NDArray[np.int64]) -> bool:
    return bool((sizes == sizes[0]).all())


def _slots_left(sizes: NDArray[np.int64]) -> NDArray[np.uint32]:
    """For each slot, how many are left in its block, itself included."""
    if _all_equal(sizes):
        return np.tile(np.arange(sizes[0], 0, -1, dtype=np.uint32), len(sizes))
    ends = np.cumsum(sizes, dtype=np.uint32)
    return ends.repeat(sizes) - np.arange(ends[-1], dtype=np.uint32)


def shuffle_blocks(items: NDArray[np.integer], sizes: NDArray[np.int64], stream: Stream) -> None:
    """Fisher-Yates in place, on all blocks at once.

    Each slot in turn trades places with one of the slots left in its block, itself included.
    """
    ahead = stream.below_each(_slots_left(sizes))
    starts, done = np.cumsum(sizes) - sizes, 0
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        # The blocks of at least this size go on together. A block's last slot has no one to trade with.
        here = starts.compress(sizes >= size) + done
        for _ in range(done, size - 1):
            there = here + ahead.take(here)
            items[here], items[there] = items.take(there), items.take(here)
            here += 1
        done = max(done, size - 1)
