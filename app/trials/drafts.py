"""Creating and editing a draft."""

from app.access.gate import standing
from app.access.registry import log_inherited_grants
from app.audit.log import Log, trial_logs
from app.call import Call
from app.permissions import Action
from app.proof.events import SERVICE_LOG, Event, trial_log
from app.randomization.design import Design
from app.refusals import AlreadyExists, InvalidDesign
from app.trials.documents import write_design
from app.trials.importing import discard_upload
from app.trials.tables import trials
from app.trials.trial import State, Trial, changing
from app.trials.views import TrialView, describe

SHAPES_THE_LIST = ("arms", "sites", "factors", "stratify_by_site", "method", "blinding")


def create_draft(call: Call, design: Design) -> TrialView:
    name = trial_log(design.id)
    with call.store.write() as tx:
        service_log = Log(tx, SERVICE_LOG)
        permit = standing(tx, call.caller).permit(Action.CREATE_TRIAL)
        if name in trial_logs(tx):
            raise AlreadyExists(f"The trial {design.id} exists. Choose another id, or edit its draft.")
        cipher = tx.keyring.create(tx.connection, name)
        document = write_design(tx, cipher, design)
        row = {"id": design.id, "state": State.DRAFT.value, "design": document, "created_at": tx.now()}
        tx.insert(trials, [row])
        log = Log.create(tx, name)
        for each in (service_log, log):
            each.append(Event.TRIAL_CREATED, permit.actor, {"trial": design.id, "mode": design.mode})
        log_inherited_grants(tx, log, design.id, permit.actor)
    return describe(Trial(row | {"sealed_at": None}, design, cipher), permit)


def edit_draft(call: Call, trial_id: str, design: Design) -> TrialView:
    with changing(call, trial_id, Action.EDIT_DRAFT) as change:
        trial = change.trial
        trial.require(State.DRAFT)
        if (design.id, design.mode) != (trial.id, trial.design.mode):
            raise InvalidDesign(
                f"A trial's id and mode never change: they are {trial.id} and {trial.design.mode}."
            )
        if any(getattr(design, name) != getattr(trial.design, name) for name in SHAPES_THE_LIST):
            discard_upload(change)
        change.update(design=write_design(change.tx, trial.cipher, design))
        change.record(Event.TRIAL_EDITED, {})
    return describe(change.trial, change.permit)
