from typing import Annotated

from fastapi import Query, Response

from app.core.errors import AlreadyApproved, InvalidDesign, UnknownSite, WrongState
from app.core.pagination import Page
from app.core.permissions import Action
from app.core.validation import Reasoned
from app.trials import amendments, approvals, states
from app.trials.trial import State
from app.trials.views import TrialView
from app.web.router import Calling, Routes

routes = Routes("Running a trial", "/v1/trials/{trial_id}")

AMENDING = [WrongState, InvalidDesign]
WAITING = {202: {"model": TrialView, "description": "Approved, and waiting for the other role"}}


@routes.post("/pause", Action.CHANGE_STATE, refuses=[WrongState])
def pause(call: Calling, trial_id: str, body: Reasoned) -> TrialView:
    """Stop enrollment at every site until the trial is resumed."""
    return states.move(call, trial_id, State.PAUSED, body.reason)


@routes.post("/resume", Action.CHANGE_STATE, refuses=[WrongState])
def resume(call: Calling, trial_id: str, body: Reasoned) -> TrialView:
    """Open a paused trial again."""
    return states.move(call, trial_id, State.OPEN, body.reason)


@routes.post("/close", Action.CHANGE_STATE, refuses=[WrongState])
def close(call: Calling, trial_id: str, body: Reasoned) -> TrialView:
    """End enrollment for good. Look-ups, corrections and unblinding go on."""
    return states.move(call, trial_id, State.CLOSED, body.reason)


@routes.post("/sites", Action.AMEND, status_code=201, refuses=AMENDING)
def add_site(call: Calling, trial_id: str, site: amendments.NewSite) -> TrialView:
    """Add a site, and seal its lists."""
    return amendments.add_site(call, trial_id, site)


@routes.post("/sites/{site}/deactivate", Action.CHANGE_STATE, refuses=[WrongState, UnknownSite])
def deactivate_site(call: Calling, trial_id: str, site: str, body: Reasoned) -> TrialView:
    """Stop enrollment at one site."""
    return states.set_site_active(call, trial_id, site, False, body.reason)


@routes.post("/sites/{site}/reactivate", Action.CHANGE_STATE, refuses=[WrongState, UnknownSite])
def reactivate_site(call: Calling, trial_id: str, site: str, body: Reasoned) -> TrialView:
    """Let a site enroll again, where its lists left off."""
    return states.set_site_active(call, trial_id, site, True, body.reason)


@routes.post("/levels", Action.AMEND, status_code=201, refuses=AMENDING)
def add_level(call: Calling, trial_id: str, level: amendments.NewLevel) -> TrialView:
    """Add a level to a factor, and seal its lists."""
    return amendments.add_level(call, trial_id, level)


@routes.post("/extensions", Action.AMEND, status_code=201, refuses=AMENDING)
def extend_lists(call: Calling, trial_id: str, extension: amendments.Extension) -> TrialView:
    """Seal more slots. Each list goes on as if it had been that long from the start."""
    return amendments.extend(call, trial_id, extension)


@routes.get("/lists", Action.VIEW_LISTS)
def view_lists(
    call: Calling,
    trial_id: str,
    low: Annotated[bool, Query(description="Only the lists that are running low.")] = False,
    cursor: str | None = None,
) -> Page[amendments.ListView]:
    """How many slots each list has left."""
    return amendments.view_lists(call, trial_id, cursor, low)


@routes.post("/release", Action.APPROVE_RELEASE, responses=WAITING, refuses=[WrongState, AlreadyApproved])
def approve_release(
    call: Calling, trial_id: str, body: approvals.ReleaseApproval, response: Response
) -> TrialView:
    """Approve the release of a closed trial. The last approval releases it, which cannot be undone."""
    view = approvals.approve(call, trial_id, body)
    response.status_code = 200 if view.state is State.RELEASED else 202
    return view
