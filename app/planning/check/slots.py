"""Gathers a list's rows into strata, for `sealedlot check` and for an import alike."""

from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from app.core.text import fold
from app.planning.check.given import GivenStratum
from app.tabular.table import Row

ROW, STRATUM, ARM, BLOCK, SIZE = range(5)


def stated_size(cell: str) -> int | None:
    """A block's size as its row gives it: 0 if it gives none, and None if that is no whole number."""
    text = fold(cell) or "0"
    return int(text) if text.isdecimal() and len(text) <= 9 else None


class Slots:
    """Five numbers for each slot, so that a million take little room. A missing block or size is 0."""

    def __init__(self, at_block: int | None, at_size: int | None) -> None:
        self._at_block = at_block
        self._at_size = at_size
        self._blocks = {"": 0}
        self._numbers = array("q")

    def add(self, row: Row, stratum: int, arm: int) -> None:
        """Strata and arms are numbered from 0, with no number left out among the strata."""
        block = 0
        size = 0
        if self._at_block is not None:
            block = self._blocks.setdefault(fold(row.cells[self._at_block]), len(self._blocks))
        if self._at_size is not None:
            size = stated_size(row.cells[self._at_size]) or 0
        self._numbers.extend((row.number, stratum, arm, block, size))

    def strata(self, names: Iterable[str], new_arm_numbers: Sequence[int] = ()) -> list[GivenStratum]:
        slots = np.frombuffer(self._numbers, dtype=np.int64).reshape(-1, 5)
        slots = slots[np.argsort(slots[:, STRATUM], kind="stable")]
        if new_arm_numbers:
            slots[:, ARM] = np.array(new_arm_numbers)[slots[:, ARM]]
        has_blocks = slots[:, BLOCK].any()
        has_sizes = slots[:, SIZE].any()
        parts = np.split(slots, np.flatnonzero(np.diff(slots[:, STRATUM])) + 1)
        return [
            GivenStratum(
                name,
                rows=part[:, ROW],
                arms=part[:, ARM],
                blocks=part[:, BLOCK] if has_blocks else None,
                sizes=part[:, SIZE] if has_sizes else None,
            )
            for name, part in zip(names, parts, strict=True)
        ]
