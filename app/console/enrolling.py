"""Enrolling: the form, a page to confirm it, and the code."""

from urllib.parse import quote

from starlette.responses import Response

from app import refusals
from app.console.asking import Ask
from app.console.forms import FieldErrors
from app.console.pages import Pages
from app.enrollment import enroll, lookup
from app.enrollment.models import EnrollmentRequest, Levels
from app.permissions import Action
from app.tabular.writing import Download
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}")

BLAME: dict[type[refusals.Refusal], str] = {
    refusals.ParticipantConflict: "participant",
    refusals.InvalidParticipant: "participant",
    refusals.UnknownSite: "site",
    refusals.SiteInactive: "site",
    refusals.NotEligible: "criteria",
}


def enrollment_path(ask: Ask, number: str) -> str:
    return f"{ask.home}/enrollments/{quote(number, safe='')}"


def typed_stratum(ask: Ask, *needed: str) -> Levels:
    """No level is ever chosen by default. Every empty choice is named at once, with the `needed` fields."""
    names = [f"level-{at}" for at in range(len(ask.trial.factors))]
    empty = {name: "Choose one." for name in names if not ask.text(name)}
    empty |= {name: "Fill this in." for name in needed if not ask.text(name).strip()}
    if empty:
        raise FieldErrors(empty)
    return {factor.name: ask.text(name) for factor, name in zip(ask.trial.factors, names, strict=True)}


def _request(ask: Ask) -> EnrollmentRequest:
    return EnrollmentRequest(
        stratum=typed_stratum(ask, "participant", "site"),
        participant=ask.text("participant"),
        site=ask.text("site"),
        eligibility=dict.fromkeys(ask.texts("criteria"), True),
    )


@pages.get("/enroll", Action.ENROLL)
def enroll_form(ask: Ask) -> Response:
    return ask.render("enroll.html")


@pages.post("/enroll", Action.CHECK, again=enroll_form, blame=BLAME)
def review(ask: Ask) -> Response:
    return ask.render("enroll_confirm.html", checked=enroll.check(ask.call, ask.trial.id, _request(ask)))


@pages.post("/enroll/change", Action.ENROLL)
def change_details(ask: Ask) -> Response:
    return enroll_form(ask)


@pages.post("/enroll/confirm", Action.ENROLL, again=enroll_form, blame=BLAME)
async def confirm(ask: Ask) -> Response:
    """The id is the idempotency key, so a double click or a resent form gets the same envelope."""
    done = await enroll.enroll(ask.call, ask.trial.id, _request(ask))
    return ask.redirect(enrollment_path(ask, done.assignment.number), "The participant is enrolled.")


@pages.get("/enrollments/{number}", Action.LOOK_UP)
def enrollment(ask: Ask) -> Response:
    return ask.render("enrollment.html", shown=lookup.by_number(ask.call, ask.trial.id, ask.param("number")))


@pages.get("/enrollments/{number}/receipt", Action.LOOK_UP)
def receipt(ask: Ask) -> Response:
    shown = lookup.by_number(ask.call, ask.trial.id, ask.param("number"))
    name = quote(shown.number, safe="").replace("%", "")
    return streamed(Download(f"{ask.trial.id}-{name}-receipt", "txt", iter([shown.receipt.encode()])))
