from typing import Annotated, Any

from fastapi import Query, Response

from app.core import errors
from app.core.pagination import Page
from app.core.permissions import Action
from app.core.validation import Line100, Reasoned
from app.enrollment import (
    corrections,
    dispensing,
    emergency,
    enroll,
    identification,
    lookup,
    outside,
    unblindings,
    unrecorded_kits,
)
from app.enrollment.correction_requests import NewCorrection
from app.enrollment.models import Assignment, Checked, EnrollmentRequest
from app.web.router import SAFE_TO_REPEAT, Calling, Routes

routes = Routes("Enrollment", "/v1/trials/{trial_id}/enrollments")

REFUSES = [
    errors.ParticipantConflict,
    errors.StratumExhausted,
    errors.TrialNotOpen,
    errors.SiteInactive,
    errors.CapReached,
    errors.PrerequisiteNotMet,
    errors.KitsUnavailable,
    errors.NotEligible,
    errors.InvalidParticipant,
    errors.UnknownSite,
    errors.InvalidStratum,
]
REPEAT = {200: {"model": Assignment, "description": "A repeat: the original body"}}


def repeatable(model: type, *refuses: type[errors.Refusal]) -> dict[str, Any]:
    repeat = {200: {"model": model, "description": "A repeat: nothing more was recorded"}}
    return {"status_code": 201, "responses": repeat, "refuses": refuses, "keyless_advice": SAFE_TO_REPEAT}


@routes.post(
    "",
    Action.ENROLL,
    status_code=201,
    response_model=Assignment,
    responses=REPEAT,
    refuses=REFUSES,
    direct=EnrollmentRequest,
    keyless_advice="Repeat the same call: it never opens a second envelope.",
)
async def enroll_participant(call: Calling, trial_id: str, request: EnrollmentRequest) -> Response:
    """Open the next envelope of the participant's stratum. A repeat gives 200 and the same body."""
    done = await enroll.enroll(call, trial_id, request)
    return Response(
        done.assignment.model_dump_json(), 201 if done.is_new else 200, media_type="application/json"
    )


@routes.post("/check", Action.CHECK, refuses=REFUSES, changes_nothing=True)
def check_enrollment(
    call: Calling,
    trial_id: str,
    request: EnrollmentRequest,
    earlier: Annotated[
        bool, Query(description="Of a repeat, also say when and by whom it was enrolled.")
    ] = False,
) -> Checked:
    """Run all of an enrollment's checks, and open nothing."""
    checked = enroll.check(call, trial_id, request)
    return checked if earlier else checked.model_copy(update={"earlier": None})


@routes.get("", Action.LOOK_UP)
def list_enrollments(
    call: Calling,
    trial_id: str,
    participant: Annotated[Line100 | None, Query(description="Only this participant's assignments.")] = None,
    kit: Annotated[Line100 | None, Query(description="Only those who were given this kit.")] = None,
    code: Annotated[Line100 | None, Query(description="Only those who have this code.")] = None,
    search: Annotated[Line100 | None, Query(description="Only ids and numbers that hold this.")] = None,
    cursor: str | None = None,
) -> Page[lookup.EnrollmentView]:
    """The enrollments at the caller's sites, oldest first."""
    if len([given for given in (participant, kit, code, search) if given is not None]) > 1:
        raise errors.InvalidRequest("Give one of `participant`, `kit`, `code` and `search` at most.")
    if kit or code:
        return lookup.by_kit_or_code(call, trial_id, kit, code)
    if participant is not None:
        return lookup.by_participant(call, trial_id, participant)
    return lookup.in_order(call, trial_id, cursor, search)


@routes.get("/{number}", Action.LOOK_UP)
def view_enrollment(call: Calling, trial_id: str, number: str) -> lookup.EnrollmentView:
    """One enrollment, by its number."""
    return lookup.by_number(call, trial_id, number)


@routes.post(
    "/{number}/dispensings",
    Action.DISPENSE,
    **repeatable(dispensing.Dispensed, errors.KitsUnavailable, errors.WrongState),
)
def dispense(
    call: Calling, trial_id: str, number: str, body: dispensing.Dispensing, response: Response
) -> dispensing.Dispensed:
    """Give the participant the kits of a visit."""
    dispensed, is_new = dispensing.dispense(call, trial_id, number, body)
    response.status_code = 201 if is_new else 200
    return dispensed


correction_routes = Routes("Mistakes and emergencies", "/v1/trials/{trial_id}")

ABOUT_AN_ID = [errors.ParticipantConflict, errors.InvalidParticipant, errors.InvalidStratum]


@correction_routes.post(
    "/enrollments/{number}/corrections",
    Action.CORRECT,
    **repeatable(corrections.History, *ABOUT_AN_ID, errors.UnknownSite, errors.WrongState),
)
def correct(
    call: Calling, trial_id: str, number: str, correction: NewCorrection, response: Response
) -> corrections.History:
    """Record a mistake or a withdrawal. The arm, the number and the used slot stay."""
    history, is_new = corrections.correct(call, trial_id, number, correction)
    response.status_code = 201 if is_new else 200
    return history


@correction_routes.post("/enrollments/{number}/unblinding", Action.UNBLIND, refuses=[errors.WrongState])
def unblind(call: Calling, trial_id: str, number: str, body: Reasoned) -> emergency.Unblinded:
    """In an emergency, get one participant's arm at once. It is logged."""
    return emergency.unblind(call, trial_id, number, body.reason)


@correction_routes.get("/unblindings/candidates", Action.UNBLIND)
def identify(
    call: Calling,
    trial_id: str,
    who: Annotated[Line100, Query(description="An id, a number, a kit or a code.")],
) -> Page[identification.Candidate]:
    """Whom this could mean at the caller's sites, to check before unblinding. It shows no arm."""
    return Page(items=identification.identify(call, trial_id, who), next=None)


@correction_routes.post("/kits/unblinding", Action.UNBLIND, refuses=[errors.WrongState])
def unblind_kit(
    call: Calling, trial_id: str, body: unrecorded_kits.KitInHand
) -> unrecorded_kits.UnblindedKit:
    """In an emergency, get the arm of a kit that no record names. It is logged, and the kit is then spent."""
    return unrecorded_kits.unblind_kit(call, trial_id, body)


@correction_routes.get("/unblindings", Action.LIST_UNBLINDINGS)
def list_unblindings(
    call: Calling, trial_id: str, cursor: str | None = None
) -> Page[unblindings.ListedUnblinding]:
    """Who was unblinded, by whom and when, with no arm."""
    return unblindings.list_unblindings(call, trial_id, cursor)


@correction_routes.post(
    "/enrollments/{number}/kit",
    Action.REPLACE_KIT,
    **repeatable(dispensing.ReplacedKit, errors.KitsUnavailable, errors.WrongState),
)
def replace_kit(
    call: Calling, trial_id: str, number: str, body: dispensing.KitReplacement, response: Response
) -> dispensing.ReplacedKit:
    """Give the participant another kit of the same arm."""
    replaced, is_new = dispensing.replace_kit(call, trial_id, number, body)
    response.status_code = 201 if is_new else 200
    return replaced


@correction_routes.post(
    "/outside-assignments",
    Action.RECORD_OUTSIDE,
    **repeatable(
        Assignment,
        *ABOUT_AN_ID,
        errors.UnknownSite,
        errors.TrialNotOpen,
        errors.WrongState,
        errors.PrerequisiteNotMet,
    ),
)
def record_outside(
    call: Calling, trial_id: str, body: outside.OutsideAssignment, response: Response
) -> Assignment:
    """Record an assignment that the site made during an outage. It uses no envelope."""
    done = outside.record_outside(call, trial_id, body)
    response.status_code = 201 if done.is_new else 200
    return done.assignment
