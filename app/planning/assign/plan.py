"""A roster's blocks with their exact chances, and the draw that a seed makes from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from app.design.stream import Stream, stream_key
from app.planning.assign.draw import ALGORITHM, Chances, draw_block
from app.planning.assign.roster import Block


class Outcome(NamedTuple):
    arm: str
    chance: Fraction


@dataclass(frozen=True)
class Plan:
    """`pairing` shows which block took which value, where the values had no names."""

    arms: Sequence[str]
    blocks: Sequence[Block]
    chances: Sequence[Chances]
    pairing: Sequence[str] = ()

    def draw(self, seed: str) -> dict[int, Outcome]:
        """For each row number, its arm and the chance that it had of that arm."""
        outcomes = {}
        for block, chances in zip(self.blocks, self.chances, strict=True):
            stream = Stream(stream_key([ALGORITHM, seed, *block.key]))
            drawn = draw_block(len(block.clusters), chances, stream.below)
            for cluster, arm in zip(block.clusters, drawn, strict=True):
                for unit in cluster:
                    outcomes[unit.number] = Outcome(self.arms[arm], chances[arm])
        return outcomes
