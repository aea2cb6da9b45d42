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
# In place of a target: the record was seen without its code. That holds whatever the settings become.
LOST = b"lost"


def target_of(tx: Transaction, mapping: Resolved) -> bytes:
    """A claim is on one field of one project, so that another field or project can be filled in afresh."""
    return tx.keyring.digest("redcap target", compact_json([*mapping.project, mapping.write["code"].field]))


def add_claims(tx: Transaction, key: str, target: bytes, id_keys: Iterable[str]) -> None:
    """`key` is the connection's. Call this under its lock."""
    wanted = sorted(set(id_keys))
    for start in range(0, len(wanted), STEP):
        some = wanted[start : start + STEP]
        known = {
            row["participant_key"] for row in tx.find(claims, trial=key, target=target, participant_key=some)
        }
        rows = [ClaimRow(trial=key, target=target, participant_key=new) for new in some if new not in known]
        tx.insert(claims, rows)


class Claims:
    """Those of one connection, by the ids' keys. Change them under the connection's lock."""

    def __init__(self, tx: Transaction, key: str, mapping: Resolved) -> None:
        self._tx = tx
        self._key = key
        self._target = target_of(tx, mapping)

    def everyone(self) -> set[str]:
        rows = self._tx.find(claims, trial=self._key, target=[self._target, LOST])
        return {row["participant_key"] for row in rows}

    def has(self, id_key: str) -> bool:
        return bool(
            self._tx.find(claims, trial=self._key, target=[self._target, LOST], participant_key=id_key)
        )

    def add(self, id_keys: Iterable[str]) -> None:
        add_claims(self._tx, self._key, self._target, id_keys)

    def add_lost(self, id_key: str) -> None:
        add_claims(self._tx, self._key, LOST, [id_key])

    def take_back(self, id_key: str) -> None:
        """For a code that turns out never to have been stored."""
        own = claims.delete().where(claims.c.trial == self._key, claims.c.target == self._target)
        self._tx.connection.execute(own.where(claims.c.participant_key == id_key))
