"""Minimization's counts: how many each arm has at each level. They would tell which arm is likely next.

Each cell has a row, so an enrollment reads a few, however large the trial. All rows have one size, and a new
kind of participant adds the same number of them under every method, made up with decoys. So neither tells a
reader of the database the ratio, or what is counted.
"""

import json
import secrets
import struct
from collections.abc import Iterable

from app.core.errors import DataDamaged
from app.core.text import compact_json
from app.design.methods.base import Arrival, Cell, Counts, SlotArm
from app.storage.transaction import Transaction
from app.vault.keyring import trial_cipher
from app.vault.periods import Period
from app.vault.positions import lists_of
from app.vault.tables import CountRow, counts

WIDTH = 50  # the most arms or pseudo-arms that a design can have
_LAYOUT = struct.Struct(f">{WIDTH}I")
ID_SIZE = 16


class CountStore:
    """A period's counts, for one transaction. What a method adds to them is written by `save`."""

    def __init__(self, tx: Transaction, period: Period, of_format_1: bytes | None) -> None:
        self._tx = tx
        self._period = period
        self._cipher = trial_cipher(tx, period.trial_id)
        self._starts = self._read_format_1(of_format_1)
        self._known: dict[str, list[int]] = {}
        self._new: list[str] = []
        self._changed: set[str] = set()

    def to_change(self, who: Arrival) -> Counts:
        """The cells that this participant is counted in."""
        cells = {self._id(cell): cell for cell in self._period.design.method.cells(who)}
        # This row only marks that such a participant has come before.
        marker = self._id([who.site, dict(who.margins), who.arms])
        self._read([marker, *cells])
        missing = [row_id for row_id in cells if row_id not in self._known]
        if marker in self._known and missing:
            raise DataDamaged("Some of minimization's counts are missing.")
        if marker not in self._known:
            # There is a cell for each margin at most, and one for the burn-in.
            decoys = [secrets.token_hex(ID_SIZE) for _ in range(len(who.margins) + 1 - len(missing))]
            self._known |= {row_id: self._start_of(cells[row_id]) for row_id in missing}
            self._known |= {row_id: [0] * WIDTH for row_id in [marker, *decoys]}
            self._new += sorted([marker, *decoys, *missing])
        self._changed.update(cells)
        self._tx.unsaved.add(self)
        return {cell: self._known[row_id] for row_id, cell in cells.items()}

    def total(self, cell: Cell) -> int:
        row_id = self._id(cell)
        self._read([row_id])
        return sum(self._known.get(row_id) or self._start_of(cell))

    def save(self) -> None:
        self._tx.insert(counts, [self._row(row_id) for row_id in self._new])
        self._tx.update(counts, [self._row(row_id) for row_id in sorted(self._changed.difference(self._new))])
        self._new = []
        self._changed = set()
        self._tx.unsaved.discard(self)

    def _id(self, what: object) -> str:
        named = compact_json([self._period.trial_id, self._period.same_since, what])
        return self._tx.keyring.digest("counts", named)[:ID_SIZE].hex()

    def _read(self, ids: list[str]) -> None:
        trial_id = self._period.trial_id
        unread = [row_id for row_id in ids if row_id not in self._known]
        for row in self._tx.find(counts, trial=trial_id, id=unread):
            plain = self._cipher.decrypt(row["sealed"], "balance", trial_id, row["id"])
            self._known[row["id"]] = list(_LAYOUT.unpack(plain))

    def _row(self, row_id: str) -> CountRow:
        trial_id = self._period.trial_id
        ciphertext = self._cipher.encrypt(_LAYOUT.pack(*self._known[row_id]), "balance", trial_id, row_id)
        return CountRow(trial=trial_id, id=row_id, sealed=ciphertext)

    def _start_of(self, cell: Cell) -> list[int]:
        start = self._starts.get(cell, [])
        return start + [0] * (WIDTH - len(start))

    def _read_format_1(self, ciphertext: bytes | None) -> Counts:
        if not ciphertext:
            return {}
        layout = struct.Struct(f">{len(self._period.design.arms)}I")
        rows = json.loads(self._cipher.decrypt(ciphertext, "balance", self._period.trial_id))
        return {
            ("", factor, level): list(layout.unpack(bytes.fromhex(by_arm))) for factor, level, by_arm in rows
        }


def _store_of(tx: Transaction, period: Period) -> CountStore:
    rows = lists_of(tx, period).values()
    return CountStore(tx, period, next((row["balance"] for row in rows), None))


def count_in(tx: Transaction, period: Period, given: SlotArm, who: Arrival) -> None:
    """Count a participant whose arm is known already, as from a receipt."""
    if period.design.method.keeps_counts:
        store = _store_of(tx, period)
        period.design.method.count_in(given, who, store.to_change(who))
        store.save()


def totals_over_arms(tx: Transaction, period: Period, cells: Iterable[Cell]) -> dict[Cell, int]:
    """How many are counted in each cell, whatever their arm."""
    store = _store_of(tx, period)
    return {cell: store.total(cell) for cell in cells}
