"""A person's word on a record that was a participant's, and then vanished or lost its code."""

import asyncio
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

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
from app.integrations.redcap.tables import connection_key, queue
from app.integrations.redcap.triggers import enqueue
from app.integrations.redcap.verdicts import judge, judge_absent
from app.proof.events.integrations import RedcapSettled
from app.trials.trial import idempotent_in_trial, lock_trial, read_trial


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
        else:
            Claims(tx, key, connector.mapping).remove(change.trial.id_key(name))
        return QueuedRecord.model_validate(tx.one(queue, trial=key, record=name))


def _require_possible(connector: Connector, settlement: Settlement) -> str:
    """Hold the decision against the record as it is now. Returns the enrollment's number."""
    name = settlement.record
    record = asyncio.run(read_record(connector.api, connector.mapping, name))
    trial, holder = connector.holder(name)
    if holder is None or not holder.goes_by(name):
        raise WrongState(
            "Nobody is enrolled under this id now, so there is nothing to settle.", field="record"
        )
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
