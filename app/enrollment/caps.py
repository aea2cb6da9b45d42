"""Changing a running trial's caps."""

from collections import Counter

from app.call import Call
from app.enrollment.lookup import enrollments_after
from app.enrollment.tallies import Tallies, cap_tally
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
        # Those already enrolled count, and a new cap has no tally yet.
        cells: Counter[tuple[str, tuple[tuple[str, str], ...]]] = Counter()
        last = 0
        while found := enrollments_after(change, last, 1000):
            cells.update((each.record.site, tuple(each.record.stratum.items())) for each in found)
            last = found[-1].seq
        tallies = Tallies(change.tx, trial_id)
        for cap in new.caps:
            tallies.set(
                cap_tally(cap),
                sum(n for (site, levels), n in cells.items() if cap.applies(site, dict(levels))),
            )
        change.record(
            Event.CAPS_CHANGED, {"caps": [cap.model_dump(exclude_none=True) for cap in new.caps]}, new.reason
        )
    return describe(change.trial, change.permit)
