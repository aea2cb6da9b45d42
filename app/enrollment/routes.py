from typing import Annotated

from fastapi import Query, Response

from app.core import errors
from app.core.pagination import Page
from app.core.permissions import Action
from app.core.validation import Line100
from app.enrollment import enroll, lookup
from app.enrollment.models import Assignment, Checked, EnrollmentRequest
from app.web.router import Calling, Routes

routes = Routes("Enrollment", "/v1/trials/{trial_id}/enrollments")

REFUSES = [
    errors.ParticipantConflict,
    errors.StratumExhausted,
    errors.TrialNotOpen,
    errors.SiteInactive,
    errors.CapReached,
    errors.KitsUnavailable,
    errors.NotEligible,
    errors.InvalidParticipant,
    errors.UnknownSite,
    errors.InvalidStratum,
]
REPEAT = {200: {"model": Assignment, "description": "A repeat: the original body"}}


@routes.post(
    "",
    Action.ENROLL,
    status_code=201,
    response_model=Assignment,
    responses=REPEAT,
    refuses=REFUSES,
    direct=EnrollmentRequest,
)
async def enroll_participant(call: Calling, trial_id: str, request: EnrollmentRequest) -> Response:
    """Open the next envelope of the participant's stratum. A repeat gives 200 and the same body."""
    done = await enroll.enroll(call, trial_id, request)
    return Response(
        done.assignment.model_dump_json(), 201 if done.is_new else 200, media_type="application/json"
    )


@routes.post("/check", Action.CHECK, refuses=REFUSES)
def check_enrollment(call: Calling, trial_id: str, request: EnrollmentRequest) -> Checked:
    """Run all of an enrollment's checks, and open nothing."""
    return enroll.check(call, trial_id, request)


@routes.get("", Action.LOOK_UP)
def list_enrollments(
    call: Calling,
    trial_id: str,
    participant: Annotated[
        Line100 | None, Query(description="Only this participant: one item or none.")
    ] = None,
    cursor: str | None = None,
) -> Page[lookup.EnrollmentView]:
    """The enrollments at the caller's sites, oldest first."""
    if participant is not None:
        return lookup.by_participant(call, trial_id, participant)
    return lookup.in_order(call, trial_id, cursor)


@routes.get("/{number}", Action.LOOK_UP)
def view_enrollment(call: Calling, trial_id: str, number: str) -> lookup.EnrollmentView:
    """One enrollment, by its number."""
    return lookup.by_number(call, trial_id, number)
