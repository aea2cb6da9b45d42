"""How far each list has been used. This is no secret from the statistician, but it is from site staff."""

from collections.abc import Iterable

from app.core.errors import DataDamaged
from app.design.design import Place
from app.storage.transaction import Row, Transaction
from app.trials.tables import lists
from app.trials.trial import TrialContext


def list_id(place: str, generation: int) -> str:
    return f"{place}#{generation}" if generation else place


def generation_of(list_id: str) -> int:
    return int(list_id.partition("#")[2] or 0)


def list_rows(context: TrialContext) -> dict[str, Row]:
    return {row["place"]: row for row in context.tx.find(lists, trial=context.trial.id)}


class Positions:
    """Each list's row is read once in a transaction, and written once at its end."""

    def __init__(self, tx: Transaction, trial_id: str) -> None:
        self._tx, self._trial_id = tx, trial_id
        self._rows: dict[str, Row] = {}
        self._moved: dict[str, Row] = {}
        tx.before_commit.append(lambda: tx.update(lists, list(self._moved.values())))

    def read_ahead(self, places: Iterable[Place]) -> None:
        found = self._tx.find(lists, trial=self._trial_id, place=list({place.name for place in places}))
        self._rows |= {row["place"]: row for row in found}

    def _row(self, place: Place) -> Row:
        name = place.name
        if name not in self._rows:
            if (row := self._tx.one(lists, trial=self._trial_id, place=name)) is None:
                raise DataDamaged("A list's position is missing.")
            self._rows[name] = row
        return self._rows[name]

    def is_exhausted(self, place: Place) -> bool:
        row = self._row(place)
        return bool(row["used"] >= row["size"])

    def advance(self, place: Place) -> tuple[str, int]:
        """Use up the next slot, and return its list's id and its index."""
        row = self._row(place)
        self._moved[row["place"]] = row
        row["used"] += 1
        return list_id(row["place"], row["generation"]), row["used"] - 1

    def balance(self, place: Place) -> bytes | None:
        sealed: bytes | None = self._row(place)["balance"]
        return sealed

    def set_balance(self, place: Place, sealed: bytes) -> None:
        self._moved[place.name] = self._row(place)
        self._row(place)["balance"] = sealed
