"""Pausing, resuming and closing a trial, and stopping one site."""

import json

from app.core.context import Call
from app.core.errors import WrongState
from app.core.permissions import Action
from app.proof.events import Event
from app.trials.trial import RUNNING, State, lock_trial
from app.trials.views import TrialView, describe

MOVES = {
    State.PAUSED: ((State.OPEN,), Event.TRIAL_PAUSED),
    State.OPEN: ((State.PAUSED,), Event.TRIAL_RESUMED),
    State.CLOSED: (RUNNING, Event.TRIAL_CLOSED),
}


def move(call: Call, trial_id: str, state: State, reason: str) -> TrialView:
    sources, event = MOVES[state]
    with lock_trial(call, trial_id, Action.CHANGE_STATE) as change:
        change.trial.require(*sources)
        change.update(state=state.value)
        change.record(event, {}, reason)
    return describe(change.trial, change.permit)


def set_site_active(call: Call, trial_id: str, site: str, active: bool, reason: str) -> TrialView:
    with lock_trial(call, trial_id, Action.CHANGE_STATE) as change:
        trial = change.trial
        trial.require(*RUNNING)
        code = trial.design.site(site)
        if active != (code in trial.inactive_sites):
            raise WrongState(f"The site {code} is {'active' if active else 'inactive'} already.")
        change.update(inactive_sites=json.dumps(sorted(trial.inactive_sites ^ {code})))
        change.record(Event.SITE_REACTIVATED if active else Event.SITE_DEACTIVATED, {"site": code}, reason)
    return describe(change.trial, change.permit)
