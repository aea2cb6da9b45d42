"""Lists as statisticians make them in R and SAS, row for row. They check such lists and are never sealed."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core.errors import UnusableInput
from app.design.design import Design
from app.design.methods.base import Sequence
from app.design.methods.permuted_blocks import PermutedBlocks
from app.planning.recipes.twisters import Twister, r_sample, r_twister, sas_twister

Blocks = NDArray[np.uint8]
"""Arms' indexes by site, block and position in the block."""


def _r_sample(twister: Twister, blocks: Blocks, sites: list[str]) -> Blocks:
    """Blocks are drawn as dplyr groups them: by site, then by the label SITE-k compared as text."""
    words = twister.one_by_one()
    labels = blocks[0, 0].tolist()
    as_text = sorted(range(blocks.shape[1]), key=lambda block: str(block + 1))
    drawn = np.empty_like(blocks)
    for site in sorted(range(len(sites)), key=sites.__getitem__):
        for block in as_text:
            drawn[site, block] = r_sample(words, labels, len(labels))
    return drawn


def _order(twister: Twister, blocks: Blocks) -> NDArray[np.intp]:
    """One uniform for each row, then each block's positions from its smallest value to its largest."""
    return twister.words(blocks.size).reshape(blocks.shape).argsort(kind="stable")


def _r_sort(twister: Twister, blocks: Blocks, sites: list[str]) -> Blocks:
    ranks = _order(twister, blocks).argsort()
    return (ranks % 2).astype(np.uint8)


def _sas_sort(twister: Twister, blocks: Blocks, sites: list[str]) -> Blocks:
    return np.take_along_axis(blocks, _order(twister, blocks), axis=-1)


@dataclass(frozen=True)
class Recipe:
    name: str
    twister: Callable[[int], Twister]
    arrange: Callable[[Twister, Blocks, list[str]], Blocks]
    any_ratio: bool = False

    def draw(self, design: Design, seed: str, slots: int) -> list[Sequence]:
        """One list for each site, in design order."""
        size = self._block_size(design)
        if not re.fullmatch(r"-?[0-9]+", seed):
            raise self._needs("a whole number as its seed")
        count = -(-slots // size)
        block = np.repeat(np.arange(len(design.ratio), dtype=np.uint8), design.ratio)
        sites = [place.site or "" for place in design.places()]
        blocks = np.broadcast_to(block.repeat(size // len(block)), (len(sites), count, size))
        drawn = self.arrange(self.twister(int(seed)), blocks, sites)
        return [Sequence(arms.ravel(), np.full(count, size)) for arms in drawn]

    def _block_size(self, design: Design) -> int:
        if not isinstance(design.method, PermutedBlocks) or len(design.method.block_sizes) > 1:
            raise self._needs("permuted blocks of one size")
        if design.factors:
            raise self._needs("a design with no factors")
        if design.exceptions:
            raise self._needs("a design with no exceptions")
        if design.ratio != (1, 1) and not self.any_ratio:
            raise self._needs("two arms at 1:1")
        return design.method.block_sizes[0]

    def _needs(self, what: str) -> UnusableInput:
        return UnusableInput(f"The recipe {self.name} needs {what}. The default generator has no such limit.")


RECIPES = {
    recipe.name: recipe
    for recipe in (
        Recipe("r-sample", r_twister, _r_sample, any_ratio=True),
        Recipe("r-sort", r_twister, _r_sort),
        Recipe("sas-sort", sas_twister, _sas_sort),
    )
}
