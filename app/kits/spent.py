"""The kits that have left a shelf for good, and how to find one by its code."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sqlalchemy import select

from app.core.text import compact_json, fold
from app.kits.kit import DEPOT, Kit, pack, unpack
from app.kits.tables import KitIndexRow, SpentKitsRow, Status, kit_index, spent_kits
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction

STEP = 500


class Placed(NamedTuple):
    """A kit and where it is. One that is spent has the entry that spent it."""

    kit: Kit
    site: str
    spent_by: int | None = None
    number: str | None = None
    is_recovered: bool = False

    @property
    def was_never_usable(self) -> bool:
        """Whether it was written off without ever leaving the depot, as after a wrong file."""
        return self.spent_by is not None and self.site == DEPOT and not self.kit.order


class SpentKits:
    """For one transaction. `save` writes what was added."""

    def __init__(self, tx: Transaction, trial_id: str) -> None:
        self._tx = tx
        self._trial_id = trial_id
        self._new: list[SpentKitsRow] = []
        self._new_in_index: list[KitIndexRow] = []

    def add(
        self,
        site: str,
        kits: list[Kit],
        status: Status,
        seq: int,
        number: str | None,
        *,
        recovered: bool = False,
    ) -> None:
        row = SpentKitsRow(
            trial=self._trial_id,
            seq=seq,
            site=site,
            status=status,
            number=number,
            sealed=self._tx.encrypt(pack(kits), self._address(site, seq)),
            recovered=1 if recovered else None,
            count=len(kits),
        )
        self._new.append(row)
        for kit in kits:
            self.mention(kit.code, seq, number)

    def mention(self, code: str, seq: int, number: str | None) -> None:
        """Note that a log entry names a spent kit, so that its code leads there."""
        self._new_in_index.append(
            KitIndexRow(trial=self._trial_id, code=self.key(code), seq=seq, number=number)
        )
        self._tx.unsaved.add(self)

    def save(self) -> None:
        self._tx.insert(spent_kits, self._new)
        self._tx.insert(kit_index, self._new_in_index)
        self._new = []
        self._new_in_index = []
        self._tx.unsaved.discard(self)

    def key(self, code: str) -> str:
        return self._tx.keyring.digest("kit", compact_json([self._trial_id, fold(code)]))[:16].hex()

    def mentions(self, code: str) -> list[KitIndexRow]:
        """Oldest first."""
        rows = self._tx.find(kit_index, trial=self._trial_id, code=self.key(code))
        return sorted(rows, key=lambda row: row["seq"])

    def find(self, code: str) -> list[Placed]:
        """Each time that a kit with this code was spent, oldest first. A restore can make that twice."""
        seqs = [row["seq"] for row in self.mentions(code)]
        of_format_1 = select(spent_kits).where(
            spent_kits.c.trial == self._trial_id, spent_kits.c["count"].is_(None)
        )
        rows = self._tx.select(spent_kits, of_format_1) + self._tx.find(
            spent_kits, trial=self._trial_id, seq=seqs
        )
        distinct = {(row["seq"], row["site"]): row for row in rows}
        placed = self._read(distinct[key] for key in sorted(distinct))
        return [one for one in placed if fold(one.kit.code) == fold(code)]

    def numbers_naming(self, code: str) -> list[str]:
        """The enrollments that were assigned this kit, or were handed it."""
        numbers = [one.number for one in self.find(code)] + [row["number"] for row in self.mentions(code)]
        return list(dict.fromkeys(filter(None, numbers)))

    def recovered(self) -> Iterator[Placed]:
        """The kits that receipts brought back."""
        return self._read(self._tx.find(spent_kits, trial=self._trial_id, recovered=1))

    def in_order(
        self, first: int = 0, sites: list[str] | None = None, status: Status | None = None
    ) -> Iterator[Placed]:
        """From the entry `first` on, by entry, site and code."""
        columns = spent_kits.c
        chosen = [columns.trial == self._trial_id]
        if sites is not None:
            chosen.append(columns.site.in_(sites))
        if status is not None:
            chosen.append(columns.status == status)
        some = select(columns.seq).where(*chosen).order_by(columns.seq).limit(STEP)
        while seqs := list(self._tx.connection.scalars(some.where(columns.seq >= first))):
            query = select(spent_kits).where(*chosen, columns.seq.between(first, seqs[-1]))
            rows = self._tx.select(spent_kits, query)
            yield from self._read(sorted(rows, key=lambda row: (row["seq"], row["site"])))
            first = seqs[-1] + 1

    def _read(self, rows: Iterable[SpentKitsRow]) -> Iterator[Placed]:
        for row in rows:
            for kit in sorted(
                unpack(self._tx.decrypt(row["sealed"], self._address(row["site"], row["seq"])))
            ):
                number = row["number"]
                if number is None and row["status"] == "dispensed":
                    # It was unblinded before any record named it.
                    number = next(filter(None, (later["number"] for later in self.mentions(kit.code))), None)
                spent = kit._replace(status=row["status"])
                yield Placed(spent, row["site"], row["seq"], number, bool(row["recovered"]))

    def _address(self, site: str, seq: int) -> Address:
        return Address.in_trial(self._trial_id, Purpose.SPENT, site, seq)
