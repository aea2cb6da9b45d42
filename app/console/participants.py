"""Finding a participant, giving them further kits, and recording what went wrong."""

from collections.abc import Sequence
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from pydantic import ValidationError
from starlette.responses import Response

from app.console.context import PageContext
from app.console.enrollment import enrollment_path, typed_episode, typed_stratum
from app.console.forms import FieldErrors
from app.console.inputs import optional, require_tick
from app.console.pages import Pages
from app.core import errors
from app.core.pagination import Page
from app.core.permissions import Action
from app.design.elements import Factor
from app.enrollment import corrections, dispensing, lookup, outside
from app.enrollment.correction_requests import CARRIES, NewCorrection

pages = Pages("/trials/{trial_id}")


@pages.get("/participants", Action.LOOK_UP)
def participants(context: PageContext) -> Response:
    """A whole id, number, kit or code leads to its participant.

    Part of an id or a number lists its matches.
    """
    call = context.call
    trial_id = context.trial.id
    text = context.query("q")
    numbers = lookup.numbers_meant(call, trial_id, text)
    if len(numbers) == 1:
        return context.redirect(enrollment_path(context, numbers[0]))
    if numbers:
        found = [lookup.by_number(call, trial_id, number) for number in numbers]
        return context.render(
            "participants.html", page=Page(items=found, next=None), with_arms=any(one.arm for one in found)
        )
    # A list of arms on a ward's screen would invite guessing, so only the analyst's has them.
    with_arms = context.may(Action.BALANCE)
    page = lookup.in_order(call, trial_id, context.query("cursor"), text or None, with_arms=with_arms)
    return context.render("participants.html", page=page, with_arms=with_arms)


def _factors(context: PageContext) -> Sequence[Factor]:
    return corrections.factors_of(context.call, context.trial.id, context.param("number"))


@pages.get("/enrollments/{number}/correct", Action.CORRECT)
def correction_form(context: PageContext) -> Response:
    return context.render(
        "correct.html",
        shown=lookup.by_number(context.call, context.trial.id, context.param("number")),
        factors=_factors(context),
    )


@pages.post("/enrollments/{number}/correct", Action.CORRECT, again=correction_form)
def correct(context: PageContext) -> Response:
    kind = context.text("kind")
    document: dict[str, object] = {"kind": kind, "reason": context.text("reason")}
    document |= {field: optional(context, f"{kind}-{field}") for field in CARRIES.get(kind, ())}
    if kind == "stratum":
        document["stratum"] = typed_stratum(context, factors=_factors(context))
    if kind == "participant" and (clash := optional(context, "clash")):
        document[clash] = True
    try:
        new = NewCorrection.model_validate(document)
        history, _ = corrections.correct(context.call, context.trial.id, context.param("number"), new)
    except ValidationError as invalid:
        raise FieldErrors(_beside_their_fields(kind, FieldErrors.of(invalid).errors)) from None
    if kind == "site" and history.corrected.site not in [site.code for site in context.trial.sites]:
        return context.redirect(
            f"{context.home}/participants", f"The participant is now at {history.corrected.site}."
        )
    return context.redirect(
        enrollment_path(context, history.number), "The correction is recorded. The assignment stays."
    )


def _beside_their_fields(kind: str, errors: dict[str, str]) -> dict[str, str]:
    """Two kinds can share a field's name, so the form's own names start with the kind."""
    return {
        f"{kind}-{name}" if name in CARRIES.get(kind, ()) else name: said for name, said in errors.items()
    }


@pages.get("/enrollments/{number}/kit", Action.REPLACE_KIT)
def kit_form(context: PageContext) -> Response:
    return context.render(
        "replace_kit.html", shown=lookup.by_number(context.call, context.trial.id, context.param("number"))
    )


@pages.post("/enrollments/{number}/kit", Action.REPLACE_KIT, again=kit_form)
def replace_kit(context: PageContext) -> Response:
    request = dispensing.KitReplacement(kit=context.text("kit"), reason=context.text("reason"))
    if context.text("is_marked"):
        require_tick(context, "sure")
    replaced, is_new = dispensing.replace_kit(
        context.call, context.trial.id, context.param("number"), request
    )
    path = enrollment_path(context, replaced.number)
    if not is_new:
        return context.redirect(path, "That kit was replaced before. No further one was assigned.", "warn")
    return context.redirect(
        path, "The kit is replaced. Give the one shown below.", issued=f"kit/{replaced.kit}"
    )


@pages.get("/enrollments/{number}/visit", Action.DISPENSE)
def visit_form(context: PageContext) -> Response:
    return context.render(
        "visit.html", shown=lookup.by_number(context.call, context.trial.id, context.param("number"))
    )


@pages.post("/enrollments/{number}/visit", Action.DISPENSE, again=visit_form)
def dispense(context: PageContext) -> Response:
    request = dispensing.Dispensing(visit=context.text("visit"))
    given, is_new = dispensing.dispense(context.call, context.trial.id, context.param("number"), request)
    path = enrollment_path(context, given.number)
    if not is_new:
        return context.redirect(
            path, "That visit's kits were dispensed before. No further ones were assigned.", "warn"
        )
    return context.redirect(
        path, "The visit is recorded. Give what is shown below.", issued=f"visit/{given.visit}"
    )


@pages.get("/outside", Action.RECORD_OUTSIDE)
def outside_form(context: PageContext) -> Response:
    return context.render("outside.html")


@pages.post(
    "/outside",
    Action.RECORD_OUTSIDE,
    again=outside_form,
    error_fields={errors.NotFound: "kit"},
)
def record_outside(context: PageContext) -> Response:
    stratum = typed_stratum(context, "participant", "site", "assigned_at", "reason")
    zone = context.trial.time_zone_at(context.text("site"))
    try:
        assigned_at = datetime.fromisoformat(context.text("assigned_at")).replace(
            tzinfo=ZoneInfo(zone) if zone else UTC
        )
    except ValueError:
        raise FieldErrors({"assigned_at": "Give a date and a time."}) from None
    texts = {name: context.text(name) or None for name in ("participant", "site", "reason", "arm", "kit")}
    request = outside.OutsideAssignment.model_validate(
        {
            **texts,
            "randomization": context.randomization,
            "episode": typed_episode(context),
            "stratum": stratum,
            "assigned_at": assigned_at,
        }
    )
    done = outside.record_outside(context.call, context.trial.id, request)
    path = enrollment_path(context, done.assignment.number)
    if not done.is_new:
        said = (
            "This id had an outside assignment, so nothing was stored. If it is wrong, record a correction."
        )
        return context.redirect(path, said, "warn")
    return context.redirect(path, "The outside assignment is recorded.")
