"""Pausing, resuming and closing a trial, stopping one site, and approving the release."""

from dataclasses import replace

from pydantic import Field

from app.core.context import Call
from app.core.errors import AlreadyApproved, InvalidRequest, WrongState
from app.core.permissions import Action
from app.core.validation import Flag, Reasoned
from app.proof.events.base import Event
from app.proof.events.trials import (
    ReleaseApproved,
    SiteDeactivated,
    SiteReactivated,
    TrialClosed,
    TrialPaused,
    TrialReleased,
    TrialReopened,
    TrialResumed,
)
from app.trials.periods import replace_lists
from app.trials.sealing import SealedTrial, sealed_view
from app.trials.trial import RUNNING, Approval, State, idempotent_in_trial, lock_trial
from app.trials.views import TrialView, describe, still_sees_the_method

MOVES: dict[State, tuple[tuple[State, ...], Event]] = {
    State.PAUSED: ((State.OPEN,), TrialPaused()),
    State.OPEN: ((State.PAUSED,), TrialResumed()),
    State.CLOSED: (RUNNING, TrialClosed()),
}


@idempotent_in_trial(Action.START_AND_STOP, still_sees_the_method)
def move(call: Call, trial_id: str, state: State, reason: str) -> TrialView:
    sources, event = MOVES[state]
    action = Action.CHANGE_STATE if state is State.CLOSED else Action.START_AND_STOP
    with lock_trial(call, trial_id, action) as change:
        change.trial.require(*sources)
        change.update(replace(change.trial, state=state))
        change.record(event, reason)
    return describe(change.trial, change.permit)


@idempotent_in_trial(Action.CHANGE_STATE)
def reopen(call: Call, trial_id: str, reason: str) -> SealedTrial:
    """Take a closed trial to paused, with a new period: a restore may have lost a release of the old one."""
    with lock_trial(call, trial_id, Action.CHANGE_STATE) as change:
        change.trial.require(State.CLOSED)
        if change.trial.approvals:
            raise WrongState("The trial's release is approved, so it stays closed.")
        change.update(replace(change.trial, state=State.PAUSED))
        change.record(TrialReopened(), reason)
        replace_lists(change, "reopening")
    return sealed_view(change)


@idempotent_in_trial(Action.START_AND_STOP, still_sees_the_method)
def set_site_active(call: Call, trial_id: str, site: str, active: bool, reason: str) -> TrialView:
    with lock_trial(call, trial_id, Action.START_AND_STOP) as change:
        trial = change.trial
        trial.require(*RUNNING)
        code = trial.design.site(site)
        if active != (code in trial.inactive_sites):
            raise WrongState(f"The site {code} is {'active' if active else 'inactive'} already.")
        change.update(replace(trial, inactive_sites=trial.inactive_sites ^ {code}))
        if active:
            change.record(SiteReactivated(site=code), reason)
        else:
            change.record(SiteDeactivated(site=code), reason)
    return describe(change.trial, change.permit)


class ReleaseApproval(Reasoned):
    database_locked: Flag = Field(description="Must be true: the study's data can no longer change.")


@idempotent_in_trial(Action.APPROVE_RELEASE)
def approve_release(call: Call, trial_id: str, request: ReleaseApproval) -> TrialView:
    """Record an approval, and release the trial once it has enough. Every list can then be opened.

    Two approvals must come from the two roles, which no one principal can hold.
    """
    with lock_trial(call, trial_id, Action.APPROVE_RELEASE) as change:
        trial = change.trial
        actor = change.permit.actor
        trial.require(State.CLOSED)
        if not request.database_locked:
            raise InvalidRequest(
                "Lock the study database first, then confirm it with `database_locked`: true."
            )
        if any(earlier.name == actor["name"] for earlier in trial.approvals):
            raise AlreadyApproved("You have approved this release already.")
        logged = change.record(ReleaseApproved(database_locked=True), request.reason)
        approval = Approval(name=actor["name"], role=actor["role"], approved_at=logged.time)
        change.update(replace(trial, approvals=(*trial.approvals, approval)))
        roles = {approval.role for approval in change.trial.approvals}
        if len(roles) >= trial.design.release_approvals:
            change.update(replace(change.trial, state=State.RELEASED))
            change.record(TrialReleased())
    return describe(change.trial, change.permit)
