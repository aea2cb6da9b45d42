"""Changing a running trial's caps."""

from app.call import Call
from app.enrollment.tallies import Tallies
from app.permissions import Action
from app.proof.events import Event
from app.randomization.gates import Caps
from app.trials.amendments import amend_design
from app.trials.trial import changing
from app.trials.views import TrialView, describe
from app.validation import Reasoned


class NewCaps(Reasoned):
    """They replace all the old ones."""

    caps: Caps


def set_caps(call: Call, trial_id: str, new: NewCaps) -> TrialView:
    with changing(call, trial_id, Action.AMEND) as change:
        amend_design(change, caps=new.caps)
        # A cap that was away for a while would have too low a tally.
        Tallies(change.tx, change.trial).forget_caps()
        change.record(
            Event.CAPS_CHANGED, {"caps": [cap.model_dump(exclude_none=True) for cap in new.caps]}, new.reason
        )
    return describe(change.trial, change.permit)
