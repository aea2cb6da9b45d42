from fastapi.responses import PlainTextResponse, StreamingResponse

from app.audit import entries, export, self_check
from app.audit.export import Format
from app.audit.filters import Actor, Filters, Participant, Since, Until
from app.core.errors import AlreadyExists, InvalidDesign, WrongState
from app.core.pagination import Page
from app.core.permissions import Action
from app.design.design import Design
from app.trials import drafts, first_checkpoint, logs, rehearsals, sealing, views
from app.trials.views import TrialView
from app.web.downloads import file_route, streamed
from app.web.router import Calling, Routes

routes = Routes("Trials", "/v1/trials")


@routes.post("", Action.CREATE_TRIAL, status_code=201, invalid=InvalidDesign, refuses=[AlreadyExists])
def create_trial(call: Calling, design: Design) -> TrialView:
    """Create a draft. This needs a statistician of all trials."""
    return drafts.create_draft(call, design)


@routes.get("", Action.LIST_TRIALS)
def list_trials(call: Calling, cursor: str | None = None) -> Page[TrialView]:
    """The trials in which the caller has a role."""
    return views.list_trials(call, cursor)


@routes.get("/{trial_id}", Action.VIEW_TRIAL)
def view_trial(call: Calling, trial_id: str) -> TrialView:
    """The trial, as the caller's role may see it."""
    return views.view_trial(call, trial_id)


@routes.put("/{trial_id}", Action.EDIT_DRAFT, invalid=InvalidDesign, refuses=[WrongState])
def edit_draft(call: Calling, trial_id: str, design: Design, keep_seed: bool = False) -> TrialView:
    """Replace a draft's whole design. With `keep_seed`, one that has no seed keeps the draft's test seed."""
    return drafts.edit_draft(call, trial_id, design, keep_seed=keep_seed)


@routes.get("/{trial_id}/design", Action.EDIT_DRAFT, response_model_exclude_none=True)
def view_design(call: Calling, trial_id: str) -> Design:
    """The design as a document to edit and send back. It never has the seed."""
    return drafts.view_design(call, trial_id)


@routes.post("/{trial_id}/rehearsals", Action.EDIT_DRAFT, status_code=201, refuses=[WrongState])
def rehearse(call: Calling, trial_id: str) -> sealing.SealedTrial:
    """Make and seal a test-mode copy with its own throwaway list. The caller is its statistician."""
    return rehearsals.rehearse(call, trial_id)


@routes.post("/{trial_id}/seal", Action.SEAL, refuses=[WrongState])
def seal(call: Calling, trial_id: str) -> sealing.SealedTrial:
    """Generate every stratum's list, store it encrypted and open the trial. This cannot be undone."""
    return sealing.seal(call, trial_id)


@routes.get("/{trial_id}/audit", Action.READ_LOG, **file_route("jsonl", "csv", "xlsx"))
def export_log(
    call: Calling,
    trial_id: str,
    format: Format = "jsonl",
    participant: Participant = None,
    actor: Actor = None,
    since: Since = None,
    until: Until = None,
) -> StreamingResponse:
    """The trial's log: jsonl for `sealedlot verify`, or csv or xlsx for a person, with filters."""
    filters = Filters.parse(participant, actor, since, until)
    return streamed(export.export_log(logs.open_log(call, trial_id), format, filters))


@routes.get("/{trial_id}/audit/entries", Action.READ_LOG)
def browse_log(
    call: Calling,
    trial_id: str,
    participant: Participant = None,
    actor: Actor = None,
    since: Since = None,
    until: Until = None,
    cursor: str | None = None,
) -> entries.LogPage:
    """The trial's log as sentences, newest first."""
    filters = Filters.parse(participant, actor, since, until)
    return entries.browse(logs.open_log(call, trial_id), filters, cursor)


@routes.post("/{trial_id}/audit/verification", Action.READ_LOG)
def verify_log(call: Calling, trial_id: str, kept: self_check.KeptCheckpoint) -> self_check.Verdict:
    """The service's check of the trial's log. Only `sealedlot verify` is independent of the service."""
    return self_check.verify(logs.open_log(call, trial_id), kept)


@routes.get(
    "/{trial_id}/audit/checkpoint",
    Action.READ_CHECKPOINT,
    response_class=PlainTextResponse,
    refuses=[WrongState],
)
def checkpoint(call: Calling, trial_id: str, first: bool = False) -> str:
    """The newest signed checkpoint, or with `first` the one from sealing. Keep it outside the service."""
    return (first_checkpoint.first_checkpoint if first else logs.checkpoint)(call, trial_id)


@routes.post("/{trial_id}/audit/redactions", Action.REDACT, status_code=201)
def redact_note(call: Calling, trial_id: str, redaction: logs.Redaction) -> logs.Redacted:
    """Remove a note's text for good. The log still verifies, and records the redaction."""
    return logs.redact(call, trial_id, redaction)
