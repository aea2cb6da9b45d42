"""The Data Entry Trigger. It is only a hint that a record is worth reading, and it is queued durably."""

import hmac
import re
from dataclasses import dataclass
from urllib.parse import parse_qsl

from sqlalchemy import func, select

from app.core.errors import InvalidRequest, NotFound, RateLimited, Refusal
from app.core.validation import TRIAL_ID
from app.integrations.redcap.connector import open_setup
from app.integrations.redcap.records import is_id
from app.integrations.redcap.tables import connections, queue
from app.storage.store import Store
from app.storage.transaction import Row, Transaction
from app.trials.trial import load_trial

PATH = "/v1/trials/{trial_id}/redcap/trigger/{secret}"
MAX_BODY = 2**13
MAX_PENDING = 2000


@dataclass(frozen=True)
class Hint:
    project_id: str
    record: str
    form: str
    username: str | None


def trigger_path(trial_id: str, secret: str) -> str:
    return PATH.format(trial_id=trial_id, secret=secret)


def secret_hash(tx: Transaction, secret: str) -> bytes:
    return tx.keyring.digest("redcap trigger", secret.encode(errors="replace"))


def admit(store: Store, trial_id: str, secret: str) -> None:
    """Only reads, so a caller without the secret never takes a lock."""
    with store.read() as tx:
        row = tx.one(connections, trial=trial_id) if re.fullmatch(TRIAL_ID, trial_id) else None
        if not hmac.compare_digest(secret_hash(tx, secret), row["trigger_hash"] if row else b""):
            raise _unknown()


def _unknown() -> NotFound:
    return NotFound("There is no such trigger.")


async def receive(store: Store, trial_id: str, body: bytes) -> None:
    form = dict(parse_qsl(body.decode(errors="replace")))
    record, username = form.get("record", ""), form.get("username", "")
    if not is_id(record):
        raise InvalidRequest("A trigger needs `record`, as one line of at most 100 characters.")
    user = username if is_id(username) else None
    await store.batched(
        _commit, trial_id, Hint(form.get("project_id", ""), record, form.get("instrument", ""), user)
    )


def _commit(store: Store, trial_id: str, batch: list[Hint]) -> list[bool | Refusal]:
    with store.write() as tx:
        if (connection := tx.one(connections, lock=True, trial=trial_id)) is None:
            raise _unknown()
        mapping = open_setup(load_trial(tx, trial_id), connection).given
        pending = select(func.count()).where(queue.c.trial == trial_id, queue.c.due_at.is_not(None))
        room = MAX_PENDING - (tx.connection.scalar(pending) or 0)
        results: list[bool | Refusal] = []
        for hint in batch:
            row = tx.one(queue, trial=trial_id, record=hint.record) or {}
            if hint.project_id != str(mapping.project_id):
                results.append(
                    InvalidRequest("The trigger comes from another project than the connected one.")
                )
            elif room <= 0 and not row.get("due_at"):
                results.append(RateLimited("The queue is full. The next poll will find the record."))
            else:
                room -= not row.get("due_at")
                # Whoever saved the deciding form is the one who enrolls, not whoever saved something next.
                keeps_user = row.get("username") and hint.form != mapping.form
                enqueue(tx, trial_id, hint.record, row, row["username"] if keeps_user else hint.username)
                results.append(True)
    return results


def enqueue(tx: Transaction, trial_id: str, record: str, earlier: Row, username: str | None) -> None:
    """Call this under the connection's lock. `earlier` is the record's row, or empty."""
    now = tx.now()
    row = {"trial": trial_id, "record": record, "attempts": 0} | earlier
    row |= {"username": username, "status": "pending", "hints": earlier.get("hints", 0) + 1}
    row |= {"due_at": min(now, earlier.get("due_at") or now), "updated_at": now}
    (tx.update if earlier else tx.insert)(queue, [row])
