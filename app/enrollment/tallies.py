"""Running counts of a trial's enrollments."""

from collections import Counter
from collections.abc import Iterable

from app.core.text import compact_json
from app.design.design import Stratum
from app.design.gates import Cap
from app.enrollment.records import standing_records
from app.storage.transaction import Transaction
from app.trials.tables import CAP, TallyRow, tallies
from app.trials.trial import Trial


class Tallies:
    """Each count is read once in a transaction, and written by `save`."""

    def __init__(self, tx: Transaction, trial: Trial) -> None:
        self._tx = tx
        self._trial = trial
        self._stored: dict[str, int | None] = {}
        self._counts: dict[str, int] = {}
        self._cells: Counter[tuple[str, tuple[tuple[str, str], ...]]] | None = None

    def read_ahead(self, names: Iterable[str]) -> None:
        for row in self._tx.find(tallies, trial=self._trial.id, name=list(set(names))):
            self._counts[row["name"]] = self._stored[row["name"]] = row["count"]

    def count(self, name: str) -> int:
        if name not in self._counts:
            row = self._tx.one(tallies, trial=self._trial.id, name=name)
            self._stored[name] = row["count"] if row else None
            self._counts[name] = row["count"] if row else 0
        return self._counts[name]

    def add(self, name: str, more: int = 1) -> int:
        self._counts[name] = self.count(name) + more
        self._tx.unsaved.add(self)
        return self._counts[name]

    def under(self, cap: Cap, more: int = 0) -> int:
        """A cap with no tally is counted afresh, so a new one starts right and deleting one lifts nothing."""
        name = CAP + compact_json([cap.site, cap.stratum or None]).decode()
        if name not in self._counts and self.count(name) == 0 and self._stored[name] is None:
            more += sum(n for (site, levels), n in self._by_cell().items() if cap.applies(site, dict(levels)))
        return self.add(name, more)

    def count_in(self, site: str, stratum: Stratum) -> None:
        """Call this before the enrollment's row is written."""
        for cap in self._trial.design.caps:
            if cap.applies(site, stratum):
                self.under(cap, 1)

    def _by_cell(self) -> Counter[tuple[str, tuple[tuple[str, str], ...]]]:
        if self._cells is None:
            records = standing_records(self._tx, self._trial)
            self._cells = Counter((record.site, tuple(record.stratum.items())) for record in records)
        return self._cells

    def save(self) -> None:
        new: list[TallyRow] = []
        changed: list[TallyRow] = []
        for name, count in self._counts.items():
            row = TallyRow(trial=self._trial.id, name=name, count=count)
            if self._stored[name] is None:
                new.append(row)
            elif self._stored[name] != count:
                changed.append(row)
            self._stored[name] = count
        self._tx.insert(tallies, new)
        self._tx.update(tallies, changed)
        self._tx.unsaved.discard(self)
