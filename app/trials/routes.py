from typing import Annotated

from fastapi import Depends, Query, Request, Response
from fastapi.responses import PlainTextResponse, StreamingResponse

from app.audit import entries, export, self_check
from app.audit.export import Format
from app.audit.filters import Actor, EventKind, Filters, Participant, Since, Until
from app.core.errors import (
    AlreadyApproved,
    AlreadyExists,
    InvalidDesign,
    InvalidList,
    NeedsNewLists,
    RoleConflict,
    UnknownSite,
    WrongState,
)
from app.core.pagination import Page
from app.core.permissions import Action
from app.core.validation import Reason, Reasoned
from app.design.design import Design
from app.planning.lists.allocations import ColumnChoice
from app.planning.lists.imported import ListReport
from app.trials import (
    additions,
    amendments,
    drafts,
    imports,
    lists,
    logs,
    proposals,
    sealing,
    states,
    views,
)
from app.trials.trial import State
from app.trials.views import TrialView
from app.web.downloads import file_route, streamed
from app.web.router import Calling, Routes
from app.web.uploads import UPLOAD_ROUTE, Uploaded

routes = Routes("Trials", "/v1/trials")


@routes.post(
    "", Action.CREATE_TRIAL, status_code=201, invalid=InvalidDesign, refuses=[AlreadyExists, RoleConflict]
)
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


@routes.put("/{trial_id}", Action.EDIT_DRAFT, invalid=InvalidDesign, refuses=[WrongState, RoleConflict])
def edit_draft(call: Calling, trial_id: str, design: Design, keep_seed: bool = False) -> TrialView:
    """Replace a draft's whole design. With `keep_seed`, one that has no seed keeps the draft's test seed."""
    return drafts.edit_draft(call, trial_id, design, keep_seed=keep_seed)


@routes.delete("/{trial_id}", Action.EDIT_DRAFT, refuses=[WrongState])
def discard_draft(call: Calling, trial_id: str) -> TrialView:
    """Discard a draft. Its id stays taken, and its log stays."""
    return drafts.discard_draft(call, trial_id)


@routes.get("/{trial_id}/design", Action.EDIT_DRAFT, response_model_exclude_none=True)
def view_design(call: Calling, trial_id: str) -> Design:
    """The design as a document to edit and send back. It never has the seed."""
    return drafts.view_design(call, trial_id)


@routes.post("/{trial_id}/seal", Action.SEAL, refuses=[WrongState])
def seal(call: Calling, trial_id: str) -> sealing.SealedTrial:
    """Generate every stratum's list, store it encrypted and open the trial. This cannot be undone."""
    return sealing.seal_and_await_stamp(call, trial_id)


@routes.get("/{trial_id}/audit", Action.READ_LOG, **file_route("jsonl", "csv", "xlsx"))
def export_log(
    call: Calling,
    trial_id: str,
    format: Format = "jsonl",
    participant: Participant = None,
    actor: Actor = None,
    since: Since = None,
    until: Until = None,
    event: EventKind = None,
) -> StreamingResponse:
    """The trial's log: jsonl for `sealedlot verify`, or csv or xlsx for a person, with filters."""
    filters = Filters.parse(participant, actor, since, until, event)
    return streamed(export.export_log(logs.open_log(call, trial_id), format, filters))


@routes.get("/{trial_id}/audit/entries", Action.READ_LOG)
def browse_log(
    call: Calling,
    trial_id: str,
    participant: Participant = None,
    actor: Actor = None,
    since: Since = None,
    until: Until = None,
    event: EventKind = None,
    cursor: str | None = None,
) -> entries.LogPage:
    """The trial's log as sentences, newest first."""
    filters = Filters.parse(participant, actor, since, until, event)
    return entries.browse(logs.open_log(call, trial_id), filters, cursor)


@routes.post("/{trial_id}/audit/verification", Action.READ_LOG, changes_nothing=True)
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
    if first:
        return logs.first_checkpoint(call, trial_id)
    return logs.checkpoint(call, trial_id)


@routes.post("/{trial_id}/audit/redactions", Action.REDACT, status_code=201)
def redact_note(call: Calling, trial_id: str, redaction: logs.Redaction) -> logs.Redacted:
    """Remove a note's text for good. The log still verifies, and records the redaction."""
    return logs.redact(call, trial_id, redaction)


list_routes = Routes("Trials", "/v1/trials/{trial_id}/list")

OPTIONS = {"refuses": [WrongState, InvalidList], "openapi_extra": UPLOAD_ROUTE, "query_suffix": "_column"}


async def _choice(
    request: Request,
    arm_column: Annotated[
        str | None, Query(description="A factor's is named likewise: `risk_column`.")
    ] = None,
    site_column: str | None = None,
    code_column: Annotated[str | None, Query(description="With it, each slot keeps its own code.")] = None,
    order_column: Annotated[
        str | None, Query(description="With it, rows are used in the order of its numbers.")
    ] = None,
) -> ColumnChoice:
    named = {
        name.removesuffix("_column"): value
        for name, value in request.query_params.items()
        if name.endswith("_column")
    }
    factors = {name: value for name, value in named.items() if name not in ("arm", "site", "code", "order")}
    return ColumnChoice(arm_column, site_column, code_column, factors, order_column)


Chosen = Annotated[ColumnChoice, Depends(_choice)]


@list_routes.put("", Action.IMPORT_LIST, **OPTIONS)
def upload_list(call: Calling, trial_id: str, file: Uploaded, choice: Chosen) -> ListReport:
    """Give a draft its list, in place of any earlier one. A stratum's rows are used in file order."""
    return imports.upload_list(call, trial_id, file, choice)


@list_routes.post("", Action.IMPORT_LIST, status_code=201, **OPTIONS)
def extend_list(
    call: Calling, trial_id: str, file: Uploaded, choice: Chosen, reason: Annotated[Reason, Query()]
) -> ListReport:
    """Extend a sealed trial's imported lists with a file of new rows only."""
    return imports.extend_list(call, trial_id, file, choice, reason)


running_routes = Routes("Running a trial", "/v1/trials/{trial_id}")

AMENDING = [WrongState, InvalidDesign]
WAITING = {202: {"model": TrialView, "description": "Approved, and waiting for the other role"}}


@running_routes.post("/pause", Action.START_AND_STOP, refuses=[WrongState])
def pause(call: Calling, trial_id: str, body: Reasoned) -> TrialView:
    """Stop enrollment at every site until the trial is resumed."""
    return states.move(call, trial_id, State.PAUSED, body.reason)


@running_routes.post("/resume", Action.START_AND_STOP, refuses=[WrongState])
def resume(call: Calling, trial_id: str, body: Reasoned) -> TrialView:
    """Open a paused trial again."""
    return states.move(call, trial_id, State.OPEN, body.reason)


@running_routes.post("/close", Action.CHANGE_STATE, refuses=[WrongState])
def close(call: Calling, trial_id: str, body: Reasoned) -> TrialView:
    """End enrollment. Look-ups, corrections and unblinding go on."""
    return states.move(call, trial_id, State.CLOSED, body.reason)


@running_routes.post("/reopen", Action.CHANGE_STATE, refuses=[WrongState])
def reopen(call: Calling, trial_id: str, body: Reasoned) -> sealing.SealedTrial:
    """Take a closed trial to paused, with new lists, unless its release is approved."""
    return states.reopen(call, trial_id, body.reason)


@running_routes.post("/amendments", Action.AMEND_SITES, refuses=[*AMENDING, NeedsNewLists, RoleConflict])
def amend(call: Calling, trial_id: str, amendment: amendments.Amendment) -> amendments.Amended:
    """Replace fields of a sealed design. New arms, ratio, method or factors need `retire_lists`."""
    return amendments.amend(call, trial_id, amendment)


@running_routes.post(
    "/amendments/check", Action.AMEND_SITES, refuses=[*AMENDING, RoleConflict], changes_nothing=True
)
def check_amendment(call: Calling, trial_id: str, proposal: proposals.Proposal) -> proposals.Effect:
    """Say what an amendment would change, and whether it would retire lists. It changes nothing."""
    return amendments.check(call, trial_id, proposal)


@running_routes.get("/amendments", Action.LIST_AMENDMENTS)
def list_amendments(
    call: Calling, trial_id: str, cursor: str | None = None
) -> Page[amendments.PastAmendment]:
    """The trial's amendments, oldest first."""
    return amendments.list_amendments(call, trial_id, cursor)


@running_routes.put("/caps", Action.AMEND, refuses=AMENDING)
def set_caps(call: Calling, trial_id: str, body: additions.NewCaps) -> TrialView:
    """Replace the trial's caps. Those already enrolled count towards the new ones."""
    return additions.set_caps(call, trial_id, body)


@running_routes.post("/sites", Action.AMEND_SITES, status_code=201, refuses=AMENDING)
def add_site(call: Calling, trial_id: str, site: additions.NewSite) -> TrialView:
    """Add a site, and seal its lists."""
    return additions.add_site(call, trial_id, site)


@running_routes.post("/sites/{site}/deactivate", Action.START_AND_STOP, refuses=[WrongState, UnknownSite])
def deactivate_site(call: Calling, trial_id: str, site: str, body: Reasoned) -> TrialView:
    """Stop enrollment at one site."""
    return states.set_site_active(call, trial_id, site, False, body.reason)


@running_routes.post("/sites/{site}/reactivate", Action.START_AND_STOP, refuses=[WrongState, UnknownSite])
def reactivate_site(call: Calling, trial_id: str, site: str, body: Reasoned) -> TrialView:
    """Let a site enroll again, where its lists left off."""
    return states.set_site_active(call, trial_id, site, True, body.reason)


@running_routes.post("/levels", Action.AMEND, status_code=201, refuses=AMENDING)
def add_level(call: Calling, trial_id: str, level: additions.NewLevel) -> TrialView:
    """Add a level to a factor, and seal its lists."""
    return additions.add_level(call, trial_id, level)


@running_routes.post("/extensions", Action.AMEND, status_code=201, refuses=AMENDING)
def extend_lists(call: Calling, trial_id: str, extension: lists.Extension) -> TrialView:
    """Seal more slots. Each list goes on as if it had been that long from the start."""
    return lists.extend(call, trial_id, extension)


@running_routes.get("/lists/low", Action.VIEW_LOW_LISTS)
def low_lists(call: Calling, trial_id: str, cursor: str | None = None) -> Page[lists.NamedList]:
    """The lists that have a fifth or less left, with no figures."""
    return lists.low_lists(call, trial_id, cursor)


@running_routes.get("/lists", Action.VIEW_LISTS)
def view_lists(
    call: Calling,
    trial_id: str,
    low: Annotated[bool, Query(description="Only the lists that are running low.")] = False,
    cursor: str | None = None,
    randomization: Annotated[str | None, Query(description="Left out: all.")] = None,
) -> Page[lists.ListView]:
    """How many slots each list has left."""
    return lists.view_lists(call, trial_id, cursor, low, randomization)


@running_routes.post(
    "/release", Action.APPROVE_RELEASE, responses=WAITING, refuses=[WrongState, AlreadyApproved]
)
def approve_release(
    call: Calling, trial_id: str, body: states.ReleaseApproval, response: Response
) -> TrialView:
    """Approve the release of a closed trial. The last approval releases it, which cannot be undone."""
    view = states.approve_release(call, trial_id, body)
    response.status_code = 200 if view.state is State.RELEASED else 202
    return view
