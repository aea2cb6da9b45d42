"""The Data Entry Trigger. It is only a hint that a record is worth reading, and it is queued durably."""

import hmac
import re
from dataclasses import dataclass
from urllib.parse import parse_qsl

from sqlalchemy import func, select

from app.core.errors import InvalidRequest, NotFound, RateLimited, Refusal
from app.core.names import id_key
from app.core.validation import TRIAL_ID
from app.integrations.redcap.claims import Claims
from app.integrations.redcap.connector import open_setup
from app.integrations.redcap.records import is_id
from app.integrations.redcap.tables import ConnectionRow, QueueRow, connections, is_of_trial, queue
from app.storage.store import Store
from app.storage.transaction import Transaction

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


def admit(store: Store, trial_id: str, secret: str) -> list[str]:
    """The keys of the connections that a trigger is for.

    A project has one trigger, so it serves all of the trial's connections to that project.
    This only reads, so a caller without the secret never takes a lock.
    """
    if not re.fullmatch(TRIAL_ID, trial_id):
        raise _unknown()
    with store.read() as tx:
        rows = tx.select(connections, select(connections).where(is_of_trial(trial_id)))
        for row in rows:
            if hmac.compare_digest(secret_hash(tx, secret), row["trigger_hash"]):
                project = open_setup(tx, row).given.project
                return [other["trial"] for other in rows if open_setup(tx, other).given.project == project]
    raise _unknown()


def _unknown() -> NotFound:
    return NotFound("There is no such trigger.")


async def receive(store: Store, key: str, body: bytes) -> None:
    form = dict(parse_qsl(body.decode(errors="replace")))
    record, username = form.get("record", ""), form.get("username", "")
    if not is_id(record):
        raise InvalidRequest("A trigger needs `record`, as one line of at most 100 characters.")
    user = username if is_id(username) else None
    await store.batched(
        _commit, key, Hint(form.get("project_id", ""), record, form.get("instrument", ""), user)
    )


def _commit(store: Store, key: str, batch: list[Hint]) -> list[bool | Refusal]:
    with store.write() as tx:
        if (connection := tx.one(connections, lock=True, trial=key)) is None:
            raise _unknown()
        mapping = open_setup(tx, connection).given
        pending = select(func.count()).where(queue.c.trial == key, queue.c.due_at.is_not(None))
        room = MAX_PENDING - (tx.connection.scalar(pending) or 0)
        results: list[bool | Refusal] = []
        for hint in batch:
            row = tx.one(queue, trial=key, record=hint.record)
            is_pending = row is not None and row["due_at"] is not None
            if hint.project_id != str(mapping.project_id):
                results.append(
                    InvalidRequest("The trigger comes from another project than the connected one.")
                )
            elif room <= 0 and not is_pending:
                results.append(RateLimited("The queue is full. The next poll will find the record."))
            else:
                if not is_pending:
                    room -= 1
                # Whoever saved the deciding form is the one who enrolls, not whoever saved something next.
                username = hint.username
                if row is not None and row["username"] and hint.form != mapping.form:
                    username = row["username"]
                enqueue(tx, connection, hint.record, row, username)
                results.append(True)
    return results


def enqueue(
    tx: Transaction, connection: ConnectionRow, record: str, earlier: QueueRow | None, username: str | None
) -> None:
    """Make a record pending. Call this under the connection's lock. `earlier` is its row, if it has one."""
    now = tx.now()
    row = QueueRow(
        trial=connection["trial"],
        record=record,
        username=username,
        status="pending",
        reason=None,
        refusal=None,
        hints=1,
        attempts=0,
        due_at=now,
        updated_at=now,
        settled_until=None,
    )
    if earlier is None:
        tx.insert(queue, [row])
        return
    if earlier["status"] == "written":
        # Format 1 kept no claims, so this status may be the only trace that the record held a code.
        Claims(tx, connection["trial"], open_setup(tx, connection).resolved).add([id_key(record, 0)])
    row["reason"] = earlier["reason"]
    row["settled_until"] = earlier["settled_until"]
    row["refusal"] = earlier["refusal"]
    row["attempts"] = earlier["attempts"]
    row["hints"] = earlier["hints"] + 1
    row["due_at"] = min(now, earlier["due_at"] or now)
    tx.update(queue, [row])
