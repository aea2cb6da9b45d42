"""Finding a participant, recording what went wrong, and unblinding in an emergency."""

from collections.abc import Sequence
from datetime import UTC, datetime

from starlette.responses import Response

from app.access.sessions import confirm_password
from app.console.context import PageContext
from app.console.enrollment import enrollment_path, typed_episode, typed_stratum
from app.console.forms import FieldErrors
from app.console.pages import Pages
from app.core import errors
from app.core.permissions import Action
from app.core.validation import Reasoned
from app.design.elements import Factor
from app.enrollment import corrections, emergency, lookup, outside

pages = Pages("/trials/{trial_id}")

CORRECTION_FIELDS: dict[type[errors.Refusal], str] = {errors.InvalidRequest: "kind"}


@pages.get("/participants", Action.LOOK_UP)
def participants(context: PageContext) -> Response:
    if not (text := context.query("q")):
        return context.render(
            "participants.html", page=lookup.in_order(context.call, context.trial.id, context.query("cursor"))
        )
    numbers = lookup.numbers_meant(context.call, context.trial.id, text)
    if len(numbers) == 1:
        return context.redirect(enrollment_path(context, numbers[0]))
    found = [lookup.by_number(context.call, context.trial.id, number) for number in numbers]
    return context.render("participants.html", page={"items": found, "next": None})


def _factors(context: PageContext) -> Sequence[Factor]:
    return corrections.factors_of(context.call, context.trial.id, context.param("number"))


@pages.get("/enrollments/{number}/correct", Action.CORRECT)
def correction_form(context: PageContext) -> Response:
    return context.render(
        "correct.html",
        shown=lookup.by_number(context.call, context.trial.id, context.param("number")),
        factors=_factors(context),
    )


@pages.post(
    "/enrollments/{number}/correct", Action.CORRECT, again=correction_form, error_fields=CORRECTION_FIELDS
)
def correct(context: PageContext) -> Response:
    kind = context.text("kind")
    document: dict[str, object] = {"kind": kind, "reason": context.text("reason")}
    if field := corrections.CARRIES.get(kind):
        document[field] = context.text(field)
    if kind == "stratum":
        document["stratum"] = typed_stratum(context, factors=_factors(context))
    new = corrections.NewCorrection.model_validate(document)
    history, _ = corrections.correct(context.call, context.trial.id, context.param("number"), new)
    return context.redirect(
        enrollment_path(context, history.number), "The correction is recorded. The assignment stays."
    )


@pages.get("/enrollments/{number}/kit", Action.REPLACE_KIT)
def kit_form(context: PageContext) -> Response:
    return context.render(
        "replace_kit.html", shown=lookup.by_number(context.call, context.trial.id, context.param("number"))
    )


@pages.post("/enrollments/{number}/kit", Action.REPLACE_KIT, again=kit_form)
def replace_kit(context: PageContext) -> Response:
    request = corrections.KitReplacement(kit=context.text("kit"), reason=context.text("reason"))
    replaced, _ = corrections.replace_kit(context.call, context.trial.id, context.param("number"), request)
    return context.redirect(
        enrollment_path(context, replaced.number), "The kit is replaced. Give the one shown below."
    )


@pages.get("/unblind", Action.UNBLIND)
def unblinding_form(context: PageContext) -> Response:
    return context.render("unblind.html")


@pages.post("/unblind", Action.UNBLIND, again=unblinding_form)
def unblind(context: PageContext) -> Response:
    # A link from the enrollment's own page carries its number, which cannot be taken for an id.
    numbers = (
        [context.text("number")]
        if context.text("number")
        else lookup.numbers_meant(context.call, context.trial.id, context.text("who"))
    )
    if not numbers:
        raise FieldErrors({"who": "Nobody at your sites has this id or number."})
    if len(numbers) > 1:
        raise FieldErrors({"who": "This fits more than one participant. Find yours under Participants."})
    reason = Reasoned(reason=context.text("reason")).reason
    confirm_password(context.session, context.text("password"))
    return context.render(
        "unblinded.html",
        shown=emergency.unblind(
            context.call_for(f"{numbers[0]}/{reason}"), context.trial.id, numbers[0], reason
        ),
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
    try:
        assigned_at = datetime.fromisoformat(context.text("assigned_at")).replace(tzinfo=UTC)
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
    return context.redirect(
        enrollment_path(context, done.assignment.number), "The outside assignment is recorded."
    )
