"""A trial's log, for those who may read it."""

from pydantic import BaseModel, Field

from app.audit import export
from app.core.context import Call
from app.core.permissions import Action, Role
from app.core.validation import Count, Reasoned
from app.proof.events import Event, trial_log
from app.trials.trial import State, lock_trial, read_trial


class Redaction(Reasoned):
    entry: Count = Field(description="The `seq` of the entry whose note is to go.")


class Redacted(BaseModel):
    entry: int
    redacted_at: str


def redact(call: Call, trial_id: str, redaction: Redaction) -> Redacted:
    with lock_trial(call, trial_id, Action.REDACT) as change:
        change.log.redact(redaction.entry)
        logged = change.record(Event.NOTE_REDACTED, {"entry": redaction.entry}, redaction.reason)
    return Redacted(entry=redaction.entry, redacted_at=logged.time)


def open_log(call: Call, trial_id: str) -> export.LogAccess:
    with read_trial(call, trial_id, Action.READ_LOG) as context:
        unblinded = context.permit.has(Role.ANALYST) or context.trial.state is State.RELEASED
    return export.LogAccess(call.store, trial_log(trial_id), context.permit.actor, unblinded)


def checkpoint(call: Call, trial_id: str) -> str:
    call.caller.permit(Action.READ_CHECKPOINT, trial_id)
    return export.signed_checkpoint(call.store, trial_log(trial_id))
