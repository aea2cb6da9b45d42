"""Which records have been a participant's: they held the code, or vanished after the enrollment.

REDCap gives a deleted record's id to the next person. So a claimed record that lacks its code may be someone
else's, and gets nothing until a person has settled that. An id that is freed has another key, and no claim.
"""

from collections.abc import Iterable

from app.core.text import compact_json
from app.integrations.redcap.mapping import Resolved
from app.integrations.redcap.tables import ClaimRow, claims
from app.storage.transaction import Transaction

STEP = 500


def target_of(tx: Transaction, mapping: Resolved) -> bytes:
    code = mapping.write["code"]
    return tx.keyring.digest("redcap target", compact_json([*mapping.project, code.field, code.event]))


class Claims:
    """Those of one connection, by the ids' keys. Change them under the connection's lock."""

    def __init__(self, tx: Transaction, key: str, mapping: Resolved) -> None:
        self._tx = tx
        self._key = key
        self._target = target_of(tx, mapping)

    def everyone(self) -> set[str]:
        return {row["participant_key"] for row in self._tx.find(claims, trial=self._key, target=self._target)}

    def among(self, id_keys: list[str]) -> set[str]:
        rows = self._tx.find(claims, trial=self._key, target=self._target, participant_key=id_keys)
        return {row["participant_key"] for row in rows}

    def add(self, id_keys: Iterable[str]) -> None:
        wanted = sorted(set(id_keys))
        for start in range(0, len(wanted), STEP):
            some = wanted[start : start + STEP]
            new = set(some) - self.among(some)
            rows = [ClaimRow(trial=self._key, target=self._target, participant_key=key) for key in new]
            self._tx.insert(claims, rows)

    def remove(self, id_key: str) -> None:
        own = claims.delete().where(claims.c.trial == self._key, claims.c.target == self._target)
        self._tx.connection.execute(own.where(claims.c.participant_key == id_key))
