"""Permuted blocks: each block holds the arms in the exact ratio, and all its orders are equally likely."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from app.core.validation import Count
from app.design.methods.base import ListMethod, Ratio, Sequence
from app.design.stream import Stream

MAX_BLOCK = 1000
AT_ONCE = 8192  # blocks: few enough that the work stays in the processor's cache
ORDERS, SIZES = 0, 1  # the stream's lanes


class PermutedBlocks(ListMethod):
    """Each block's size is drawn evenly from `block_sizes`."""

    kind: Literal["permuted_blocks"]
    block_sizes: tuple[Annotated[Count, Field(le=MAX_BLOCK)], ...] = Field(min_length=1, max_length=20)

    def check(self, ratio: Ratio) -> None:
        if len(set(self.block_sizes)) < len(self.block_sizes):
            raise ValueError("A block size is listed twice. Sizes are drawn evenly, so list each once")
        total = sum(ratio)
        for size in self.block_sizes:
            if size % total:
                below = size // total * total
                nearest = f"sizes are {below} and {below + total}" if below else f"size is {total}"
                raise ValueError(
                    f"A block of {size} cannot hold the ratio {':'.join(map(str, ratio))}: "
                    f"`block_sizes` must be multiples of {total}. The nearest valid {nearest}"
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
