"""A person's word on a record that was a participant's, and then vanished or lost its code."""

import asyncio
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator
from sqlalchemy import select

from app.core.clock import later
from app.core.context import Call
from app.core.errors import WrongState
from app.core.names import MAIN
from app.core.permissions import Action
from app.core.validation import InvalidField, Line40, Line100, Reasoned
from app.enrollment.ids import give_up_id
from app.integrations.outbound import Outbound
from app.integrations.redcap.claims import Claims
from app.integrations.redcap.connector import (
    CONNECT,
    Connector,
    connection_of,
    mapped_enrollment,
    require_every_site,
)
from app.integrations.redcap.records import read_record
from app.integrations.redcap.setup import QueuedRecord
from app.integrations.redcap.tables import connection_key, connections, is_of_trial, queue
from app.integrations.redcap.triggers import enqueue
from app.integrations.redcap.verdicts import judge, judge_absent
from app.proof.events.integrations import RedcapSettled
from app.trials.trial import Change, idempotent_in_trial, lock_trial, read_trial

# If the code has not been written by then, the record may have changed hands again.
SETTLED_SECONDS = 120


class Settlement(Reasoned):
    record: Line100
    how: Literal["write_again", "free_id"] = Field(
        description="`write_again`: it is the same person's. `free_id`, for an investigator: it is not."
    )
    participant: Line100 | None = Field(
        None,
        description="For `free_id`: the id by which the enrolled person goes from now on. "
        "Left out: the old one, followed by their number.",
    )
    randomization: Line40 = MAIN

    @model_validator(mode="after")
    def _has_no_stray_id(self) -> Self:
        if self.participant and self.how != "free_id":
            raise InvalidField(
                "Only `free_id` takes `participant`", code="not_allowed", path=("participant",)
            )
        return self


@idempotent_in_trial(CONNECT, lambda change, _: require_every_site(change))
def settle(call: Call, trial_id: str, settlement: Settlement) -> QueuedRecord:
    """Record the decision, and queue the record, which the connector then treats accordingly."""
    name = settlement.record
    key = connection_key(trial_id, settlement.randomization)
    action = Action.CORRECT if settlement.how == "free_id" else CONNECT
    with read_trial(call, trial_id, action) as context:
        require_every_site(context)
    connector = Connector.load(call.store, Outbound(call.store.settings), key)
    number = _require_possible(connector, settlement)
    new_id = settlement.participant
    was_renamed = new_id and asyncio.run(read_record(connector.api, connector.mapping, new_id))

    with lock_trial(call, trial_id, action) as change:
        require_every_site(change)
        tx = change.tx
        connection = connection_of(tx, key, lock=True)
        enrollment = mapped_enrollment(change, connector.mapping.randomization, name)
        if enrollment is None or enrollment.number != number:
            raise WrongState("The record was settled meanwhile. Look at the queue.")
        event = RedcapSettled(**enrollment.named, how=settlement.how)
        change.record(event, settlement.reason)
        enqueue(tx, connection, name, tx.one(queue, trial=key, record=name), None)
        if settlement.how == "free_id":
            give_up_id(change, enrollment, settlement.participant, settlement.reason)
            if new_id and was_renamed:
                enqueue(tx, connection, new_id, tx.one(queue, trial=key, record=new_id), None)
        else:
            Claims(tx, key, connector.mapping).add_lost(change.trial.id_key(name))
            (row,) = tx.find(queue, trial=key, record=name)
            row["settled_until"] = later(SETTLED_SECONDS)
            tx.update(queue, [row])
        _poll_the_others(change, key)
        return QueuedRecord.model_validate(tx.one(queue, trial=key, record=name))


def _poll_the_others(change: Change, key: str) -> None:
    """The trial's other connections may have been waiting for this."""
    others = select(connections).where(is_of_trial(change.trial.id), connections.c.trial != key)
    for row in change.tx.select(connections, others.with_for_update()):
        row["poll_at"] = change.tx.now()
        change.tx.update(connections, [row])


def _require_possible(connector: Connector, settlement: Settlement) -> str:
    """Hold the decision against the record as it is now. Returns the enrollment's number."""
    name = settlement.record
    record = asyncio.run(read_record(connector.api, connector.mapping, name))
    trial, holder = connector.holder(name)
    if holder is None or not holder.goes_by(name):
        advice = " If it is someone else's, record that the id is freed, as a correction." if holder else ""
        raise WrongState(
            f"Nobody is enrolled under this id now, so there is nothing to settle.{advice}", field="record"
        )
    spelt = holder.enrollment.now.participant
    if record is None and spelt != name:
        record = asyncio.run(read_record(connector.api, connector.mapping, spelt))
    if not holder.has_claimed:
        raise WrongState("The record has never held its code, so there is nothing to settle.", field="record")
    if connector.row["error"]:
        raise WrongState(f"What REDCap holds is not known just now. {connector.row['error']}")
    verdict = judge(trial, record, holder) if record else judge_absent(name, holder)
    if verdict and verdict.holds_code:
        raise WrongState("The record holds its code, so there is nothing to settle.", field="record")
    if settlement.how == "write_again":
        if record is None:
            raise WrongState("REDCap has no such record. Enter it again there first.", field="record")
        unclaimed = judge(trial, record, replace(holder, has_claimed=False))
        if unclaimed.kind != "write":
            raise WrongState(f"It cannot be written yet. {unclaimed.reason}", field="record")
    return holder.enrollment.number
