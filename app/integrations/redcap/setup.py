"""Connecting and disconnecting, and what can be seen of the connector's work."""

import asyncio
import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import httpx
from pydantic import BaseModel, Field
from sqlalchemy import func, select

from app.access.idempotency import ShownOnce
from app.core.context import Call
from app.core.errors import RedcapMismatch, WrongState
from app.core.names import MAIN, id_key
from app.core.pagination import PAGE_SIZE, Page, page_of, read_cursor
from app.core.validation import omitted
from app.integrations.redcap.check import examine, token_for
from app.integrations.redcap.claims import Claims, target_of
from app.integrations.redcap.connector import (
    CONNECT,
    VIEW,
    Setup,
    acting,
    connection_of,
    open_setup,
    require_every_site,
    require_fit,
)
from app.integrations.redcap.labels import Labels
from app.integrations.redcap.mapping import NewConnection, Resolved
from app.integrations.redcap.tables import ConnectionRow, connection_key, connections, queue
from app.integrations.redcap.triggers import secret_hash, trigger_path
from app.proof.events.integrations import RedcapConnected, RedcapDisconnected, RedcapTriggerReplaced
from app.trials.trial import RUNNING, Change, State, TrialContext, idempotent_in_trial, lock_trial, read_trial

Status = Literal["pending", "written", "incomplete", "refused", "conflict"]


class Connection(ShownOnce):
    secret_field = "trigger_path"
    how_to_replace = "If you did not get the trigger's path, replace the trigger."

    state: Literal["active", "failing", "stopped"]
    error: str | None = Field(description="Why it is failing or stopped.")
    principal: str = Field(description="It acts with this principal's rights.")
    connected_at: str
    polled_at: str | None
    records: dict[Status, int] = Field(description="How many of the queue's records have each status.")
    mapping: Resolved
    warnings: list[str] | None = omitted("From the connection check.")
    trigger_path: str | None = Field(
        "",
        exclude_if=lambda path: path == "",
        description="The Data Entry Trigger's secret path, in the reply that makes it. Null in a repeat.",
    )


class QueuedRecord(BaseModel):
    """It holds no arm, code or value from REDCap."""

    record: str
    status: Status
    reason: str | None
    attempts: int = Field(description="Failures in a row.")
    due_at: str | None
    updated_at: str


_idempotent = idempotent_in_trial(CONNECT, lambda change, _: require_every_site(change))


@contextmanager
def _managing(call: Call, trial_id: str) -> Iterator[Change]:
    with lock_trial(call, trial_id, CONNECT) as change:
        require_every_site(change)
        yield change


def view_of(context: TrialContext, row: ConnectionRow, secret: str | None = None) -> Connection:
    error = row["error"]
    state = "failing" if error else "active"
    if row["project_changed"]:
        state = "stopped"
    try:
        acting(context.tx, context.trial, row["principal"])
        require_fit(open_setup(context.tx, row).resolved, context.trial.design)
    except WrongState as stop:
        state, error = "stopped", str(stop)
    counts = (
        select(queue.c.status, func.count()).where(queue.c.trial == row["trial"]).group_by(queue.c.status)
    )
    shown = {
        "state": state,
        "error": error,
        "records": dict(context.tx.connection.execute(counts).all()),
        "mapping": open_setup(context.tx, row).resolved,
        "trigger_path": trigger_path(context.trial.id, secret) if secret else "",
    }
    return Connection.model_validate({**row, **shown})


@_idempotent
def connect(call: Call, trial_id: str, new: NewConnection) -> Connection:
    trial, token = token_for(call, trial_id, new)
    trial.require(*RUNNING, State.CLOSED)
    checked = asyncio.run(examine(call, trial, new.mapping, token))
    if checked.mapping is None:
        raise RedcapMismatch(" ".join(checked.problems))
    setup = Setup(token=token, given=new.mapping, resolved=checked.mapping)
    connection = _store(call, trial_id, setup, checked.labels)
    return connection.model_copy(update={"warnings": checked.warnings})


def _store(call: Call, trial_id: str, setup: Setup, labels: Labels) -> Connection:
    with _managing(call, trial_id) as change:
        tx = change.tx
        given = setup.given
        key = connection_key(trial_id, given.randomization)
        event = RedcapConnected(
            host=httpx.URL(given.url).host,
            project=given.project_id,
            writes=sorted(given.write),
            randomization=setup.resolved.randomization,
        )
        now = change.record(event).time
        secret = secrets.token_hex(32)
        row = ConnectionRow(
            trial=key,
            principal=call.caller.name,
            connected_at=now,
            sealed=setup.encrypt(tx, key),
            trigger_hash=secret_hash(tx, secret),
            held_until=now,
            poll_at=now,
            polled_at=None,
            error=None,
            labels=json.dumps(labels),
            project_changed=None,
        )
        if earlier := tx.one(connections, lock=True, trial=key):
            _end_written(change, earlier, setup.resolved)
            if open_setup(tx, earlier).given.project == given.project:
                # The same project keeps its queue and its trigger.
                row["trigger_hash"] = earlier["trigger_hash"]
                tx.update(connections, [row])
                return view_of(change, row)
            _remove(change, key)
        tx.insert(connections, [row])
        return view_of(change, row, secret)


def _end_written(change: Change, connection: ConnectionRow, following: Resolved | None) -> None:
    """Where the code's field is given up, keep the status `written` as claims on that field alone."""
    tx = change.tx
    key = connection["trial"]
    mapping = open_setup(tx, connection).resolved
    if following is None or target_of(tx, following) != target_of(tx, mapping):
        written = tx.find(queue, trial=key, status="written")
        Claims(tx, key, mapping).add(id_key(row["record"], 0) for row in written)
        tx.connection.execute(queue.delete().where(queue.c.trial == key, queue.c.status == "written"))


def _remove(change: Change, key: str) -> None:
    for table in (queue, connections):
        change.tx.connection.execute(table.delete().where(table.c.trial == key))


@_idempotent
def disconnect(call: Call, trial_id: str, randomization: str = MAIN) -> Connection:
    with _managing(call, trial_id) as change:
        row = connection_of(change.tx, connection_key(trial_id, randomization), lock=True)
        last = view_of(change, row)
        _end_written(change, row, None)
        _remove(change, row["trial"])
        change.record(RedcapDisconnected(randomization=last.mapping.randomization))
    return last.model_copy(update={"state": "stopped", "error": "It was disconnected."})


@_idempotent
def replace_trigger(call: Call, trial_id: str, randomization: str = MAIN) -> Connection:
    with _managing(call, trial_id) as change:
        row, secret = (
            connection_of(change.tx, connection_key(trial_id, randomization), lock=True),
            secrets.token_hex(32),
        )
        change.tx.update(connections, [row | {"trigger_hash": secret_hash(change.tx, secret)}])
        change.record(RedcapTriggerReplaced())
        return view_of(change, row, secret)


@_idempotent
def poll_now(call: Call, trial_id: str, randomization: str = MAIN) -> Connection:
    """Whatever waits for a retry is due at once too."""
    with _managing(call, trial_id) as change:
        tx, now = change.tx, change.tx.now()
        row = connection_of(tx, connection_key(trial_id, randomization), lock=True)
        row["poll_at"] = now
        tx.update(connections, [row])
        waiting = tx.find(queue, trial=row["trial"], status="pending")
        for record in waiting:
            record["due_at"] = min(now, record["due_at"] or now)
        tx.update(queue, waiting)
        return view_of(change, row)


def view(call: Call, trial_id: str, randomization: str = MAIN) -> Connection:
    with read_trial(call, trial_id, VIEW) as context:
        require_every_site(context)
        return view_of(context, connection_of(context.tx, connection_key(trial_id, randomization)))


def list_queue(
    call: Call,
    trial_id: str,
    status: Status | None,
    record: str | None,
    cursor: str | None,
    randomization: str = MAIN,
) -> Page[QueuedRecord]:
    key = connection_key(trial_id, randomization)
    query = select(queue).where(queue.c.trial == key, queue.c.record > read_cursor(cursor))
    if status:
        query = query.where(queue.c.status == status)
    if record:
        query = query.where(queue.c.record == record)
    with read_trial(call, trial_id, VIEW) as context:
        require_every_site(context)
        connection_of(context.tx, key)
        rows = context.tx.select(queue, query.order_by(queue.c.record).limit(PAGE_SIZE + 1))
    return page_of(list(map(QueuedRecord.model_validate, rows)), lambda each: each.record)
