"""Running counts of a trial's enrollments."""

from collections import Counter
from collections.abc import Iterable

from app.core.names import MAIN
from app.core.text import compact_json
from app.design.design import Part
from app.design.elements import Stratum
from app.design.gates import Cap
from app.enrollment.census import standing_records
from app.storage.transaction import Transaction
from app.trials.tables import CAP, TallyRow, tallies
from app.trials.trial import Trial

Cell = tuple[str, str, tuple[tuple[str, str], ...]]
"""A randomization, a site and a stratum."""


class Tallies:
    """Each count is read once in a transaction, and written by `save`."""

    def __init__(self, tx: Transaction, trial: Trial) -> None:
        self._tx = tx
        self._trial = trial
        self._stored: dict[str, int | None] = {}
        self._counts: dict[str, int] = {}
        self._cells: Counter[Cell] | None = None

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

    def under(self, randomization: str, cap: Cap, more: int = 0) -> int:
        """A cap with no tally is counted afresh, so a new one starts right and deleting one lifts nothing."""
        scope = [cap.site, cap.stratum or None]
        name = CAP + compact_json(scope if randomization == MAIN else [*scope, randomization]).decode()
        if name not in self._counts and self.count(name) == 0 and self._stored[name] is None:
            for (its_randomization, site, levels), count in self._by_cell().items():
                if its_randomization == randomization and cap.applies(site, dict(levels)):
                    more += count
        return self.add(name, more)

    def count_in(self, part: Part, site: str, stratum: Stratum) -> None:
        """Call this before the enrollment's row is written."""
        for cap in part.caps:
            if cap.applies(site, stratum):
                self.under(part.name, cap, 1)

    def _by_cell(self) -> Counter[Cell]:
        if self._cells is None:
            self._cells = Counter()
            for record, count in standing_records(self._tx, self._trial):
                self._cells[record.randomization, record.site, tuple(record.stratum.items())] += count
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
