"""A trial's menu. Each role gets the entries whose action it may do."""

from collections.abc import Callable
from dataclasses import dataclass

from app.core.permissions import Action
from app.trials.trial import RUNNING, SEALED
from app.trials.views import TrialView


def _sealed(trial: TrialView) -> bool:
    return trial.state in SEALED


@dataclass(frozen=True)
class Entry:
    label: str
    path: str
    action: Action
    applies: Callable[[TrialView], bool] = _sealed
    others: tuple[Action, ...] = ()  # Any of these will do too.


TRIAL_MENU = (
    Entry("Overview", "", Action.VIEW_TRIAL, lambda trial: True),
    Entry("Design", "/design", Action.EDIT_DRAFT, lambda trial: True),
    Entry("Enroll", "/enroll", Action.ENROLL, lambda trial: trial.state in RUNNING),
    Entry("Participants", "/participants", Action.LOOK_UP),
    Entry("Emergency unblinding", "/unblind", Action.UNBLIND, lambda t: _sealed(t) and t.has_blinding),
    Entry("Outside assignment", "/outside", Action.RECORD_OUTSIDE),
    Entry("Lists", "/lists", Action.VIEW_LOW_LISTS),
    Entry("Sites and states", "/manage", Action.AMEND_SITES),
    Entry("Amendments", "/amendments", Action.LIST_AMENDMENTS),
    Entry("Kits", "/kits", Action.MANAGE_KITS, lambda trial: _sealed(trial) and trial.has_kits),
    Entry("Shelf and parcels", "/shelf", Action.VIEW_SHELF, lambda trial: _sealed(trial) and trial.has_kits),
    Entry("Balance", "/balance", Action.BALANCE),
    Entry("Reports", "/reports", Action.EXPORT, others=(Action.LIST_ACCESS,)),
    Entry("Audit log", "/audit", Action.READ_LOG, lambda trial: True),
    Entry("Webhooks", "/webhooks", Action.MANAGE_WEBHOOKS, lambda trial: True),
    # The statistician's entry. Staff who cover every site get a link on the overview; others may not look.
    Entry("REDCap", "/redcap", Action.MANAGE_WEBHOOKS),
    Entry("Release", "/release", Action.READ_RELEASE),
)
