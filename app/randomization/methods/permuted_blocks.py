"""Permuted blocks: each block holds the arms in the exact ratio, and all its orders are equally likely."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from app.randomization.methods.base import ListMethod, Ratio, Sequence
from app.randomization.stream import Stream
from app.validation import Count

MAX_BLOCK = 1000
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
                    f"its size must be a multiple of {total}. The nearest valid {nearest}"
                )

    def draw(self, key: bytes, ratio: Ratio, slots: int) -> Sequence:
        choices = np.array(sorted(self.block_sizes))
        enough = -(-slots // int(choices[0]))
        sizes = choices[Stream(key, SIZES).below_each(np.full(enough, len(choices), dtype=np.uint32))]
        sizes = sizes[: np.searchsorted(np.cumsum(sizes), slots) + 1]
        per_arm = np.outer(sizes // sum(ratio), ratio).ravel()
        arms = np.repeat(np.tile(np.arange(len(ratio), dtype=np.uint8), len(sizes)), per_arm)
        shuffle_blocks(arms, sizes, Stream(key, ORDERS))
        return Sequence(arms, sizes)


def shuffle_blocks(items: NDArray[np.integer], sizes: NDArray[np.int64], stream: Stream) -> None:
    """Fisher-Yates in place, on all blocks at once.

    Each slot in turn trades places with one of the slots left in its block, itself included.
    """
    ends = np.cumsum(sizes)
    left = np.repeat(ends.astype(np.uint32), sizes) - np.arange(len(items), dtype=np.uint32)
    ahead = stream.below_each(left.astype(np.uint32, copy=False))
    here = (ends - sizes)[sizes > 1]
    while len(here):
        there = here + ahead[here]
        items[here], items[there] = items[there], items[here]
        here = here[left[here] > 2] + 1
