from typing import Any

from fastapi import Response

from app.core import errors
from app.core.pagination import Page
from app.core.permissions import Action
from app.core.validation import Reasoned
from app.enrollment import caps, corrections, emergency, outside
from app.enrollment.models import Assignment
from app.trials.views import TrialView
from app.web.router import Calling, Routes

routes = Routes("Mistakes and emergencies", "/v1/trials/{trial_id}")

ABOUT_AN_ID = [errors.ParticipantConflict, errors.InvalidParticipant, errors.InvalidStratum]


def repeatable(model: type, *refuses: type[errors.Refusal]) -> dict[str, Any]:
    repeat = {200: {"model": model, "description": "A repeat: nothing more was recorded"}}
    return {"status_code": 201, "responses": repeat, "refuses": refuses}


@routes.post(
    "/enrollments/{number}/corrections", Action.CORRECT, **repeatable(corrections.History, *ABOUT_AN_ID)
)
def correct(
    call: Calling, trial_id: str, number: str, correction: corrections.NewCorrection, response: Response
) -> corrections.History:
    """Record a mistake or a withdrawal. The arm, the number and the used slot stay."""
    history, is_new = corrections.correct(call, trial_id, number, correction)
    response.status_code = 201 if is_new else 200
    return history


@routes.post("/enrollments/{number}/unblinding", Action.UNBLIND, refuses=[errors.WrongState])
def unblind(call: Calling, trial_id: str, number: str, body: Reasoned) -> emergency.Unblinded:
    """In an emergency, get one participant's arm at once. It is logged."""
    return emergency.unblind(call, trial_id, number, body.reason)


@routes.get("/unblindings", Action.LIST_UNBLINDINGS)
def list_unblindings(
    call: Calling, trial_id: str, cursor: str | None = None
) -> Page[emergency.ListedUnblinding]:
    """Who was unblinded, by whom and when, with no arm."""
    return emergency.list_unblindings(call, trial_id, cursor)


@routes.post(
    "/enrollments/{number}/kit",
    Action.REPLACE_KIT,
    **repeatable(corrections.ReplacedKit, errors.KitsUnavailable, errors.WrongState),
)
def replace_kit(
    call: Calling, trial_id: str, number: str, body: corrections.KitReplacement, response: Response
) -> corrections.ReplacedKit:
    """Give the participant another kit of the same arm."""
    replaced, is_new = corrections.replace_kit(call, trial_id, number, body)
    response.status_code = 201 if is_new else 200
    return replaced


@routes.post(
    "/outside-assignments",
    Action.RECORD_OUTSIDE,
    **repeatable(Assignment, *ABOUT_AN_ID, errors.UnknownSite, errors.TrialNotOpen, errors.WrongState),
)
def record_outside(
    call: Calling, trial_id: str, body: outside.OutsideAssignment, response: Response
) -> Assignment:
    """Record an assignment that the site made during an outage. It uses no envelope."""
    done = outside.record_outside(call, trial_id, body)
    response.status_code = 201 if done.is_new else 200
    return done.assignment


@routes.put("/caps", Action.AMEND, refuses=[errors.WrongState, errors.InvalidDesign], tag="Running a trial")
def set_caps(call: Calling, trial_id: str, body: caps.NewCaps) -> TrialView:
    """Replace the trial's caps. Those already enrolled count towards the new ones."""
    return caps.set_caps(call, trial_id, body)
