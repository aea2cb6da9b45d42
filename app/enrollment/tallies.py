"""Running counts of a trial's enrollments."""

from app.enrollment.tables import tallies
from app.randomization.design import Design, Stratum
from app.randomization.gates import Cap
from app.storage.transaction import Transaction
from app.text import compact_json


def cap_tally(cap: Cap) -> str:
    return "cap/" + compact_json([cap.site, cap.stratum or None]).decode()


class Tallies:
    """Each count is read once in a transaction, and written once at its end."""

    def __init__(self, tx: Transaction, trial_id: str) -> None:
        self._tx, self._trial_id = tx, trial_id
        self._stored: dict[str, int | None] = {}
        self._counts: dict[str, int] = {}
        tx.before_commit.append(self._save)

    def count(self, name: str) -> int:
        if name not in self._counts:
            row = self._tx.one(tallies, trial=self._trial_id, name=name)
            self._stored[name] = row["count"] if row else None
            self._counts[name] = row["count"] if row else 0
        return self._counts[name]

    def add(self, name: str, more: int = 1) -> int:
        self._counts[name] = self.count(name) + more
        return self._counts[name]

    def set(self, name: str, count: int) -> None:
        self.add(name, count - self.count(name))

    def count_in(self, design: Design, site: str, stratum: Stratum) -> None:
        for cap in design.caps:
            if cap.applies(site, stratum):
                self.add(cap_tally(cap))

    def _save(self) -> None:
        changed = [name for name, count in self._counts.items() if count != (self._stored[name] or 0)]
        rows = {
            name: {"trial": self._trial_id, "name": name, "count": self._counts[name]} for name in changed
        }
        self._tx.insert(tallies, [row for name, row in rows.items() if self._stored[name] is None])
        self._tx.update(tallies, [row for name, row in rows.items() if self._stored[name] is not None])
