"""Creating and editing a draft."""

from dataclasses import replace
from hashlib import sha256

from app.access.gate import current_caller
from app.access.idempotency import idempotent
from app.access.registry import log_inherited_grants
from app.audit.log import Log, lock_log, trial_logs
from app.core.context import Call
from app.core.errors import AlreadyExists, InvalidDesign, WrongState
from app.core.permissions import Action, Permit
from app.design.design import Design
from app.proof.events import SERVICE_LOG, trial_log
from app.proof.events.trials import TrialCreated, TrialDiscarded, TrialEdited
from app.storage.transaction import Transaction
from app.trials.blind_roles import require_nobody_blind
from app.trials.imports import discard_upload
from app.trials.tables import trials
from app.trials.trial import State, Trial, idempotent_in_trial, lock_trial, read_trial
from app.trials.views import TrialView, describe
from app.vault.documents import read_design, write_design

SHAPES_THE_LIST = ("arms", "sites", "factors", "stratify_by_site", "method", "blinding")


def _still_creates_trials(call: Call, *_: object) -> None:
    with call.store.read() as tx:
        current_caller(tx, call.caller).permit(Action.CREATE_TRIAL)


@idempotent(_still_creates_trials)
def create_draft(call: Call, design: Design) -> TrialView:
    with call.write() as tx, lock_log(tx, SERVICE_LOG) as service_log:
        permit = current_caller(tx, call.caller).permit(Action.CREATE_TRIAL)
        trial = store_draft(tx, service_log, permit, design)
    return describe(trial, permit)


def store_draft(
    tx: Transaction, service_log: Log, permit: Permit, design: Design, rehearses: str | None = None
) -> Trial:
    """Make a trial: its key, its row and its log."""
    name = trial_log(design.id)
    if name in trial_logs(tx):
        raise AlreadyExists(
            f"The trial {design.id} exists. Choose another id, or edit its draft.", field="id"
        )
    require_nobody_blind(tx, design)
    tx.keyring.create_key(tx, name)
    document = write_design(tx, design)
    trial = Trial(read_design(tx, design.id, document), document, State.DRAFT, created_at=tx.now())
    tx.insert(trials, [trial.as_row()])

    created = TrialCreated(trial=design.id, mode=design.mode, rehearses=rehearses)
    service_log.append(created, permit.actor)
    log = Log.create(tx, name)
    log.append(created, permit.actor)
    log_inherited_grants(tx, log, design.id, permit.actor)
    log.save()
    return trial


def view_design(call: Call, trial_id: str) -> Design:
    """The design as it was given, with any amendments, and never its seed."""
    with read_trial(call, trial_id, Action.EDIT_DRAFT) as context:
        return context.trial.design


def fingerprint(design: Design) -> str:
    """Tells whether a design is still the one that someone was shown."""
    return sha256(design.model_dump_json(exclude={"seed"}).encode()).hexdigest()


@idempotent_in_trial(Action.EDIT_DRAFT)
def edit_draft(
    call: Call, trial_id: str, design: Design, *, keep_seed: bool = False, shown: str | None = None
) -> TrialView:
    """With `shown`, a fingerprint, it refuses to overwrite an edit that the caller has not seen."""
    with lock_trial(call, trial_id, Action.EDIT_DRAFT) as change:
        trial = change.trial
        trial.require(State.DRAFT)
        if (design.id, design.mode) != (trial.id, trial.design.mode):
            raise InvalidDesign(
                f"A trial's id and mode never change: they are {trial.id} and {trial.design.mode}."
            )
        if shown is not None and fingerprint(trial.design) not in (shown, fingerprint(design)):
            raise WrongState("The draft was changed after you opened it. Open it again, and redo your edit.")
        require_nobody_blind(change.tx, design)
        if any(getattr(design, name) != getattr(trial.design, name) for name in SHAPES_THE_LIST):
            discard_upload(change)
        needs_old_seed = keep_seed and design.seed is None and design.allocation != "imported"
        change.set_design(design, keep_seed=needs_old_seed)
        change.record(TrialEdited())
    return describe(change.trial, change.permit)


@idempotent_in_trial(Action.EDIT_DRAFT)
def discard_draft(call: Call, trial_id: str) -> TrialView:
    """End a draft for good, with any list that it has. Its id stays taken, and its log stays."""
    with lock_trial(call, trial_id, Action.EDIT_DRAFT) as change:
        change.trial.require(State.DRAFT)
        discard_upload(change)
        change.update(replace(change.trial, state=State.DISCARDED))
        change.record(TrialDiscarded())
    return describe(change.trial, change.permit)
