"""Changing a running trial's caps."""

from app.core.context import Call
from app.core.permissions import Action
from app.core.validation import Reasoned
from app.design.gates import Caps
from app.enrollment.tallies import Tallies
from app.proof.events.trials import CapsChanged
from app.trials.amendments import amend_design
from app.trials.trial import idempotent_in_trial, lock_trial
from app.trials.views import TrialView, describe


class NewCaps(Reasoned):
    """They replace all the old ones."""

    caps: Caps


@idempotent_in_trial(Action.AMEND)
def set_caps(call: Call, trial_id: str, new: NewCaps) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND) as change:
        amend_design(change, caps=new.caps)
        # A cap that was away for a while would have too low a tally.
        Tallies(change.tx, change.trial).forget_caps()
        change.record(CapsChanged(caps=[cap.model_dump(exclude_none=True) for cap in new.caps]), new.reason)
    return describe(change.trial, change.permit)
