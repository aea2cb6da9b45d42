"""What `sealedlot check` would find in an uploaded list, in sentences that give no block's arms."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.core.text import counted, fold, listed, quoted
from app.design.design import Design
from app.planning.check import blocks, findings
from app.planning.check.findings import Finding
from app.planning.check.given import Expected, GivenList, written
from app.planning.check.slots import Slots
from app.planning.lists.allocations import USUAL_FACTORS, Slot
from app.planning.lists.order import BLOCK_NAMES, SEQUENCE_NAMES, SIZE_NAMES, OrderWatch
from app.tabular.header import plain
from app.tabular.table import ReadOptions, Table

MOST_LEVELS = 12


class Doubt(NamedTuple):
    kind: str
    sentence: str


def _unread_column(table: Table, names: tuple[str, ...]) -> int | None:
    return next((at for at, heading in table.unread.items() if plain(heading) in map(plain, names)), None)


class Review:
    """Is shown each slot in the order of its use, and then says what it doubts."""

    def __init__(self, design: Design, table: Table, options: ReadOptions) -> None:
        self._design = design
        self._options = options
        self._arms = {arm.code: at for at, arm in enumerate(design.arms)}
        self._strata: dict[str, int] = {}
        self._order = OrderWatch(table)
        marks = (_unread_column(table, BLOCK_NAMES), _unread_column(table, SIZE_NAMES))
        self.has_blocks = marks != (None, None)
        self._slots = Slots(*marks)

    def see(self, slot: Slot) -> None:
        stratum = self._strata.setdefault(slot.place.name, len(self._strata))
        self._order.see(stratum, slot.row)
        self._slots.add(slot.row, stratum, self._arms[slot.arm.code])

    def doubts(self) -> Iterator[Doubt]:
        given = GivenList(list(self._arms), self._slots.strata(self._strata), list(self._order.findings()))
        yield from self._of_ratio(given)
        yield from self._of_randomness(given)
        if empty := [place.name for place in self._design.places() if place.name not in self._strata]:
            yield Doubt("empty_stratum", f"These strata have no rows in this file: {listed(empty)}.")

    def _of_ratio(self, given: GivenList) -> Iterator[Doubt]:
        ratio = self._design.ratio
        uneven = []
        bad_blocks: dict[str, list[Finding]] = defaultdict(list)
        for stratum in given.strata:
            for finding in findings.in_stratum(stratum, blocks.marked(stratum), ratio, Expected()):
                if finding.kind == "stratum_ratio":
                    counts = np.bincount(stratum.arms, minlength=len(ratio)).tolist()
                    uneven.append(f"{stratum.name} ({written(counts)})")
                else:
                    bad_blocks[finding.kind].append(finding)
        if uneven:
            said = f"Imbalance: these lists depart from the ratio {written(ratio)}: {listed(uneven)}."
            yield Doubt("stratum_ratio", said)
        faults = {"block_ratio": f"not at the ratio {written(ratio)}", "block_size": "not of the stated size"}
        for kind, found in bad_blocks.items():
            first = min(finding.rows[0] for finding in found)
            how_many = counted(len(found), "block is", "blocks are")
            yield Doubt(kind, f"By the file's own marks, {how_many} {faults[kind]}, from row {first}.")

    def _of_randomness(self, given: GivenList) -> Iterator[Doubt]:
        advice = f"Rows are used in file order, unless {self._options.name('order_column')} names a column."
        strata_with: dict[str, list[str]] = defaultdict(list)
        for finding in findings.doubts(given):
            if finding.kind == "out_of_order":
                yield Doubt(finding.kind, f"{finding} {advice}")
            elif finding.stratum is None:
                yield Doubt(finding.kind, finding.detail)
            else:
                strata_with[finding.detail].append(finding.stratum)
        for detail, names in strata_with.items():
            yield Doubt("not_random", f"{detail} See: {listed(names)}.")


class Unread:
    """Watches the columns that decide nothing, since one may hold strata that the design has not."""

    def __init__(self, design: Design, table: Table) -> None:
        self._header = table.header
        self._at_site = None if design.stratify_by_site else table.index.get("site")
        of_blocks = set(map(plain, (*BLOCK_NAMES, *SIZE_NAMES, *SEQUENCE_NAMES)))
        watched = [at for at, heading in table.unread.items() if plain(heading) not in of_blocks]
        if self._at_site is not None:
            watched.append(self._at_site)
        # By column, the arms that each of its first values comes with.
        self._arms: dict[int, dict[str, set[str]]] = {at: defaultdict(set) for at in watched}

    def see(self, slot: Slot) -> None:
        for at, by_value in self._arms.items():
            if slot.row.cells[at] and len(by_value) <= MOST_LEVELS:
                by_value[fold(slot.row.cells[at])].add(slot.arm.code)

    @property
    def filled(self) -> list[str]:
        """The headings of those that hold anything."""
        return [self._header[at] for at, by_value in self._arms.items() if by_value]

    def doubts(self) -> Iterator[Doubt]:
        for at, by_value in self._arms.items():
            heading = self._header[at]
            are_levels = len(by_value) <= MOST_LEVELS and all(len(arms) > 1 for arms in by_value.values())
            if at == self._at_site and by_value:
                said = "The file names sites, but the design is not stratified by site: they share its rows."
                yield Doubt("pooled", said)
            elif len(by_value) > 1 and (are_levels or plain(heading) in map(plain, USUAL_FACTORS)):
                said = f"The column {quoted(heading)} is no factor of the design, so its strata are pooled."
                yield Doubt("pooled", said)
