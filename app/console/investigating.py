"""Finding a participant, recording what went wrong, and unblinding in an emergency."""

from datetime import UTC, datetime

from starlette.responses import Response

from app import refusals
from app.access.sessions import confirm_password
from app.console.asking import Ask
from app.console.enrolling import BLAME, enrollment_path, typed_stratum
from app.console.forms import FieldErrors
from app.console.pages import Pages
from app.enrollment import correcting, lookup, outside, unblinding
from app.permissions import Action
from app.validation import Reasoned

pages = Pages("/trials/{trial_id}")

CORRECTION_BLAME = BLAME | {refusals.InvalidRequest: "kind"}


@pages.get("/participants", Action.LOOK_UP)
def participants(ask: Ask) -> Response:
    if not (text := ask.query("q")):
        return ask.render(
            "participants.html", page=lookup.in_order(ask.call, ask.trial.id, ask.query("cursor"))
        )
    numbers = lookup.numbers_meant(ask.call, ask.trial.id, text)
    if len(numbers) == 1:
        return ask.redirect(enrollment_path(ask, numbers[0]))
    found = [lookup.by_number(ask.call, ask.trial.id, number) for number in numbers]
    return ask.render("participants.html", page={"items": found, "next": None})


@pages.get("/enrollments/{number}/correct", Action.CORRECT)
def correction_form(ask: Ask) -> Response:
    return ask.render("correct.html", shown=lookup.by_number(ask.call, ask.trial.id, ask.param("number")))


@pages.post("/enrollments/{number}/correct", Action.CORRECT, again=correction_form, blame=CORRECTION_BLAME)
def correct(ask: Ask) -> Response:
    kind = ask.text("kind")
    document: dict[str, object] = {"kind": kind, "reason": ask.text("reason")}
    if field := correcting.CARRIES.get(kind):
        document[field] = typed_stratum(ask) if kind == "stratum" else ask.text(field)
    new = correcting.NewCorrection.model_validate(document)
    history, _ = correcting.correct(ask.call, ask.trial.id, ask.param("number"), new)
    return ask.redirect(
        enrollment_path(ask, history.number), "The correction is recorded. The assignment stays."
    )


@pages.get("/enrollments/{number}/kit", Action.REPLACE_KIT)
def kit_form(ask: Ask) -> Response:
    return ask.render("replace_kit.html", shown=lookup.by_number(ask.call, ask.trial.id, ask.param("number")))


@pages.post("/enrollments/{number}/kit", Action.REPLACE_KIT, again=kit_form)
def replace_kit(ask: Ask) -> Response:
    request = correcting.KitReplacement(kit=ask.text("kit"), reason=ask.text("reason"))
    replaced, _ = correcting.replace_kit(ask.call, ask.trial.id, ask.param("number"), request)
    return ask.redirect(
        enrollment_path(ask, replaced.number), "The kit is replaced. Give the one shown below."
    )


@pages.get("/unblind", Action.UNBLIND)
def unblinding_form(ask: Ask) -> Response:
    return ask.render("unblind.html")


@pages.post("/unblind", Action.UNBLIND, again=unblinding_form)
def unblind(ask: Ask) -> Response:
    # A link from the enrollment's own page carries its number, which cannot be taken for an id.
    numbers = (
        [ask.text("number")]
        if ask.text("number")
        else lookup.numbers_meant(ask.call, ask.trial.id, ask.text("who"))
    )
    if not numbers:
        raise FieldErrors({"who": "Nobody at your sites has this id or number."})
    if len(numbers) > 1:
        raise FieldErrors(
            {"who": "This is one participant's id and another's number. Find yours under Participants."}
        )
    reason = Reasoned(reason=ask.text("reason")).reason
    confirm_password(ask.session, ask.text("password"))
    return ask.render("unblinded.html", shown=unblinding.unblind(ask.call, ask.trial.id, numbers[0], reason))


@pages.get("/outside", Action.RECORD_OUTSIDE)
def outside_form(ask: Ask) -> Response:
    return ask.render("outside.html")


@pages.post("/outside", Action.RECORD_OUTSIDE, again=outside_form, blame=BLAME | {refusals.NotFound: "kit"})
def record_outside(ask: Ask) -> Response:
    stratum = typed_stratum(ask, "participant", "site", "assigned_at", "reason")
    try:
        assigned_at = datetime.fromisoformat(ask.text("assigned_at")).replace(tzinfo=UTC)
    except ValueError:
        raise FieldErrors({"assigned_at": "Give a date and a time."}) from None
    texts = {name: ask.text(name) or None for name in ("participant", "site", "reason", "arm", "kit")}
    request = outside.OutsideAssignment.model_validate(
        {**texts, "stratum": stratum, "assigned_at": assigned_at}
    )
    done = outside.record_outside(ask.call, ask.trial.id, request)
    return ask.redirect(enrollment_path(ask, done.assignment.number), "The outside assignment is recorded.")
