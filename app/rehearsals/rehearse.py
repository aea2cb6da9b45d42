"""A rehearsal: a sealed, test-mode copy of a design. Neither the trial's seed nor its list is copied."""

from app.access.gate import current_caller
from app.access.registry import Registry, all_principals
from app.audit.log import lock_log, trial_logs
from app.core.context import Call
from app.core.errors import WrongState
from app.core.permissions import Action, Grant, Role
from app.design.design import Design
from app.design.methods.permuted_blocks import MAX_BLOCK
from app.proof.events import SERVICE_LOG, trial_log
from app.rehearsals.kits import stock_every_site
from app.storage.transaction import Transaction
from app.trials.drafts import store_draft
from app.trials.sealing import SealedTrial, first_lists, seal_draft, sealed_view, sealers_of_draft
from app.trials.trial import Change, idempotent_in_trial, load_trial

MAX_REHEARSALS = 20
MAX_COPIED_SLOTS = 200_000
STAND_IN_SLOTS = 100
ID_ROOM = 64 - len(f"-rehearsal-{MAX_REHEARSALS}")


@idempotent_in_trial(Action.EDIT_DRAFT)
def rehearse(call: Call, trial_id: str) -> SealedTrial:
    """A statistician of one trial may not create trials, so gets no say in the copy's id or mode."""
    with call.write() as tx, lock_log(tx, SERVICE_LOG) as service_log:
        caller = current_caller(tx, call.caller)
        source = load_trial(tx, trial_id)
        permit = source.permit(caller, Action.EDIT_DRAFT)
        creates_trials = any(grant.trial is None for grant in permit.grants)
        # Copies of copies would have no limit.
        if source.design.mode == "test" and not creates_trials:
            raise WrongState("This trial is in test mode already. Once it is sealed, rehearse in it.")
        copy = _copy(source.design, _free_id(tx, trial_id))
        if not creates_trials:
            grant = Grant(role=Role.STATISTICIAN, trial=copy.id)
            granted = Registry(tx, service_log, permit.actor).add_grant(caller.name, grant)
            caller = granted.as_caller(caller.credential)
        draft = store_draft(tx, service_log, permit, copy, rehearses=trial_id)
        with lock_log(tx, trial_log(copy.id)) as log:
            change = Change(tx, draft, draft.permit(caller, Action.SEAL), log)
            seal_draft(change, first_lists(draft, sealers_of_draft(tx, draft)))
            stock_every_site(change)
    return sealed_view(change)


def _free_id(tx: Transaction, trial_id: str) -> str:
    """An id that a grant names is passed over too: its holder must not be shown this design."""
    granted = (grant.trial for principal in all_principals(tx) for grant in principal.all_grants)
    taken = {*trial_logs(tx), *(trial_log(id) for id in granted if id)}
    for number in range(1, MAX_REHEARSALS + 1):
        if trial_log(id := f"{trial_id[:ID_ROOM]}-rehearsal-{number}") not in taken:
            return id
    raise WrongState(f"A trial can have {MAX_REHEARSALS} rehearsals at most. Use one of those.")


def _copy(design: Design, id: str) -> Design:
    slots = min(design.slots_per_stratum or STAND_IN_SLOTS, MAX_COPIED_SLOTS // design.list_count)
    title = f"Rehearsal: {design.title or design.id}"[:300]
    document = design.model_dump(exclude={"seed"})
    document |= {"id": id, "title": title, "mode": "test", "slots_per_stratum": slots}
    for further in document.get("randomizations", ()):
        most = MAX_COPIED_SLOTS // len(design.parts) // design.part(further["name"]).list_count
        further["slots_per_stratum"] = max(1, min(further["slots_per_stratum"], most))
    if design.allocation == "imported":
        size = 2 * sum(design.ratio)
        blocks = {"kind": "permuted_blocks", "block_sizes": [size]}
        document["method"] = blocks if size <= MAX_BLOCK else {"kind": "simple"}
    return Design.model_validate(document)
