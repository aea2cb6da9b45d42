"""Approving the release, after which every list can be opened."""

import json

from pydantic import Field

from app.core.context import Call
from app.core.errors import AlreadyApproved, InvalidRequest
from app.core.permissions import Action
from app.core.validation import Flag, Reasoned
from app.proof.events import Event
from app.trials.trial import State, lock_trial
from app.trials.views import TrialView, describe


class ReleaseApproval(Reasoned):
    database_locked: Flag = Field(description="Must be true: the study's data can no longer change.")


def approve(call: Call, trial_id: str, approval: ReleaseApproval) -> TrialView:
    """Two approvals must come from the two roles, which no one principal can hold."""
    with lock_trial(call, trial_id, Action.APPROVE_RELEASE) as change:
        trial, actor = change.trial, change.permit.actor
        trial.require(State.CLOSED)
        if not approval.database_locked:
            raise InvalidRequest(
                "Lock the study database first, then confirm it with `database_locked`: true."
            )
        if any(earlier["name"] == actor["name"] for earlier in trial.approvals):
            raise AlreadyApproved("You have approved this release already.")
        logged = change.record(Event.RELEASE_APPROVED, {"database_locked": True}, approval.reason)
        approvals = [
            *trial.approvals,
            {"name": actor["name"], "role": actor["role"], "approved_at": logged.time},
        ]
        change.update(approvals=json.dumps(approvals))
        if len({each["role"] for each in approvals}) >= trial.design.release_approvals:
            change.update(state=State.RELEASED.value)
            change.record(Event.TRIAL_RELEASED, {})
    return describe(change.trial, change.permit)
