"""A roster's blocks with their exact chances, and the draw that a seed makes from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from app.core.errors import UnusableInput
from app.core.text import counted, quoted
from app.design.stream import Stream, stream_key
from app.planning.assign import constrained, even_totals
from app.planning.assign.constrained import Candidates, Constraint
from app.planning.assign.draw import ALGORITHM, Chances, draw_counts, in_arm_order, shuffled
from app.planning.assign.roster import Block, Unit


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
    even_totals: bool = False

    @property
    def clusters(self) -> list[list[Unit]]:
        return [cluster for block in self.blocks for cluster in block.clusters]

    def draw(self, seed: str) -> dict[int, Outcome]:
        """For each row number, its arm and the chance that it had of that arm."""
        streams = self._streams(seed)
        outcomes = {}
        for block, chances, counts, stream in zip(
            self.blocks, self.chances, self._counts(seed, streams), streams, strict=True
        ):
            drawn = shuffled(in_arm_order(counts), stream.below)
            for cluster, arm in zip(block.clusters, drawn, strict=True):
                for unit in cluster:
                    outcomes[unit.number] = Outcome(self.arms[arm], chances[arm])
        return outcomes

    def draw_constrained(self, seed: str, constraint: Constraint) -> tuple[dict[int, Outcome], Candidates]:
        """The same, among the best balanced allocations.

        Each chance is that among those, given the counts.
        """
        counts = self._counts(seed, self._streams(seed))
        for block, own in zip(self.blocks, counts, strict=True):
            if 0 in own:
                raise UnusableInput(
                    f"The arm {quoted(self.arms[own.index(0)])} gets nobody in {block.name}, "
                    "so a cluster there would have no chance of it. "
                    "Use larger blocks, or balance on their column in place of blocking by it."
                )
        stream = Stream(stream_key([constrained.ALGORITHM, seed]))
        found = constrained.candidates(counts, constraint, stream)
        drawn = found.kept[stream.below(len(found.kept))].tolist()
        outcomes = {}
        for at, cluster in enumerate(self.clusters):
            chances = found.chances(at, len(self.arms))
            if 0 in chances:
                raise UnusableInput(
                    f"Row {cluster[0].number} would have no chance of the arm "
                    f"{quoted(self.arms[chances.index(Fraction(0))])} "
                    f"among the {counted(len(found.kept), 'allocation')} kept. "
                    "Raise --keep, or balance on fewer columns."
                )
            for unit in cluster:
                outcomes[unit.number] = Outcome(self.arms[drawn[at]], chances[drawn[at]])
        return outcomes, found

    def _streams(self, seed: str) -> list[Stream]:
        algorithm = even_totals.ALGORITHM if self.even_totals else ALGORITHM
        return [Stream(stream_key([algorithm, seed, *block.key])) for block in self.blocks]

    def _counts(self, seed: str, streams: Sequence[Stream]) -> list[list[int]]:
        """How many of each block's clusters get each arm."""
        sized = [
            (len(block.clusters), chances) for block, chances in zip(self.blocks, self.chances, strict=True)
        ]
        if self.even_totals:
            expected = [[size * chance for chance in chances] for size, chances in sized]
            return even_totals.round_table(expected, Stream(stream_key([even_totals.ALGORITHM, seed])).below)
        return [
            draw_counts(size, chances, stream.below)
            for (size, chances), stream in zip(sized, streams, strict=True)
        ]
