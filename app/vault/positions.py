"""How far each list has been used. This is no secret from the statistician, but it is from site staff."""

from collections.abc import Iterable

from sqlalchemy import select

from app.core.errors import DataDamaged
from app.design.elements import Place
from app.storage.transaction import Transaction
from app.vault.periods import Period
from app.vault.tables import ListRow, lists


def list_id(key: str, generation: int) -> str:
    """A list's name in the log."""
    return f"{key}#{generation}" if generation else key


def lists_of(tx: Transaction, period: Period) -> dict[str, ListRow]:
    """The period's list for each place, by the place's name."""
    query = select(lists).where(lists.c.trial == period.trial_id, lists.c.period == (period.name or None))
    return {row["place"].partition("#")[0]: row for row in tx.select(lists, query)}


class Positions:
    """A period's lists, for one transaction. Each row is read once, and written by `save`."""

    def __init__(self, tx: Transaction, period: Period) -> None:
        self._tx = tx
        self._period = period
        self._rows: dict[str, ListRow] = {}
        self._changed: dict[str, ListRow] = {}

    def read_ahead(self, places: Iterable[Place]) -> None:
        """Read these places' rows in one query."""
        keys = list(set(map(self._period.key_of, places)))
        for row in self._tx.find(lists, trial=self._period.trial_id, place=keys):
            self._rows[row["place"]] = row

    def is_exhausted(self, place: Place) -> bool:
        row = self._row(place)
        return row["used"] >= row["size"]

    def row_to_change(self, place: Place) -> ListRow:
        """The place's row. What the caller changes in it is written by `save`."""
        row = self._row(place)
        self._changed[row["place"]] = row
        self._tx.unsaved.add(self)
        return row

    def save(self) -> None:
        self._tx.update(lists, list(self._changed.values()))
        self._changed.clear()
        self._tx.unsaved.discard(self)

    def _row(self, place: Place) -> ListRow:
        name = self._period.key_of(place)
        if name not in self._rows:
            row = self._tx.one(lists, trial=self._period.trial_id, place=name)
            if row is None:
                raise DataDamaged("A list's position is missing.")
            self._rows[name] = row
        return self._rows[name]
