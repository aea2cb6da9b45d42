"""Enrolling: the form, a page to confirm it, and the code."""

from collections.abc import Sequence
from urllib.parse import quote

from starlette.responses import Response

from app.console.context import PageContext
from app.console.forms import FieldErrors
from app.console.pages import Pages
from app.core import errors
from app.core.permissions import Action
from app.design.design import Factor
from app.enrollment import enroll, lookup
from app.enrollment.models import EnrollmentRequest, Levels
from app.tabular.writing import Download
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}")

ERROR_FIELDS: dict[type[errors.Refusal], str] = {errors.NotEligible: "criteria"}


def enrollment_path(context: PageContext, number: str) -> str:
    return f"{context.home}/enrollments/{quote(number, safe='')}"


def typed_stratum(context: PageContext, *needed: str, factors: Sequence[Factor] | None = None) -> Levels:
    """No level is ever chosen by default. Every empty choice is named at once, with the `needed` fields."""
    factors = context.trial.factors if factors is None else factors
    names = [f"level-{at}" for at in range(len(factors))]
    empty = {name: "Choose one." for name in names if not context.text(name)}
    empty |= {name: "Fill this in." for name in needed if not context.text(name).strip()}
    if empty:
        raise FieldErrors(empty)
    return {factor.name: context.text(name) for factor, name in zip(factors, names, strict=True)}


def _request(context: PageContext) -> EnrollmentRequest:
    return EnrollmentRequest(
        stratum=typed_stratum(context, "participant", "site"),
        participant=context.text("participant"),
        site=context.text("site"),
        eligibility=dict.fromkeys(context.texts("criteria"), True),
    )


@pages.get("/enroll", Action.ENROLL)
def enroll_form(context: PageContext) -> Response:
    return context.render("enroll.html")


@pages.post("/enroll", Action.CHECK, again=enroll_form, error_fields=ERROR_FIELDS)
def review(context: PageContext) -> Response:
    return context.render(
        "enroll_confirm.html", checked=enroll.check(context.call, context.trial.id, _request(context))
    )


@pages.post("/enroll/change", Action.ENROLL)
def change_details(context: PageContext) -> Response:
    return enroll_form(context)


@pages.post("/enroll/confirm", Action.ENROLL, again=enroll_form, error_fields=ERROR_FIELDS)
async def confirm(context: PageContext) -> Response:
    """A double click or a resent form gets the same envelope."""
    done = await enroll.enroll(context.session.call, context.trial.id, _request(context))
    return context.redirect(enrollment_path(context, done.assignment.number), "The participant is enrolled.")


@pages.get("/enrollments/{number}", Action.LOOK_UP)
def enrollment(context: PageContext) -> Response:
    return context.render(
        "enrollment.html", shown=lookup.by_number(context.call, context.trial.id, context.param("number"))
    )


@pages.get("/enrollments/{number}/receipt", Action.LOOK_UP)
def receipt(context: PageContext) -> Response:
    shown = lookup.by_number(context.call, context.trial.id, context.param("number"))
    name = quote(shown.number, safe="").replace("%", "")
    return streamed(Download(f"{context.trial.id}-{name}-receipt", "txt", iter([shown.receipt.encode()])))
