"""A trial's log, for those who may read it."""

from app.audit import export
from app.audit.filters import Filters
from app.call import Call
from app.permissions import Action, Role
from app.proof.events import trial_log
from app.tabular.writing import Download
from app.trials.trial import State, visiting


def export_log(call: Call, trial_id: str, format: export.Format, filters: Filters) -> Download:
    with visiting(call, trial_id, Action.READ_LOG) as visit:
        unblinded = visit.permit.has(Role.ANALYST) or visit.trial.state is State.RELEASED
    return export.export_log(
        call.store, trial_log(trial_id), visit.permit.actor, format, filters, unblinded=unblinded
    )


def checkpoint(call: Call, trial_id: str) -> str:
    call.caller.permit(Action.READ_CHECKPOINT, trial_id)
    return export.signed_checkpoint(call.store, trial_log(trial_id))
