"""A trial's log, for those who may read it."""

from pydantic import BaseModel, Field

from app.audit import export
from app.call import Call
from app.permissions import Action, Role
from app.proof.events import Event, trial_log
from app.trials.trial import State, changing, visiting
from app.validation import Count, Reasoned


class Redaction(Reasoned):
    entry: Count = Field(description="The `seq` of the entry whose note is to go.")


class Redacted(BaseModel):
    entry: int
    redacted_at: str


def redact(call: Call, trial_id: str, redaction: Redaction) -> Redacted:
    with changing(call, trial_id, Action.REDACT) as change:
        change.log.redact(redaction.entry)
        logged = change.record(Event.NOTE_REDACTED, {"entry": redaction.entry}, redaction.reason)
    return Redacted(entry=redaction.entry, redacted_at=logged.time)


def open_log(call: Call, trial_id: str) -> export.LogAccess:
    with visiting(call, trial_id, Action.READ_LOG) as visit:
        unblinded = visit.permit.has(Role.ANALYST) or visit.trial.state is State.RELEASED
    return export.LogAccess(call.store, trial_log(trial_id), visit.permit.actor, unblinded)


def checkpoint(call: Call, trial_id: str) -> str:
    call.caller.permit(Action.READ_CHECKPOINT, trial_id)
    return export.signed_checkpoint(call.store, trial_log(trial_id))
