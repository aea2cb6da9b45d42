"""Enrolling: the form, a page to confirm it, and the code."""

import secrets
from collections.abc import Sequence
from urllib.parse import quote

from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from app.console.context import PageContext
from app.console.forms import EMPTY, FieldErrors
from app.console.inputs import optional, whole_number
from app.console.kept_forms import UNDER_REVIEW
from app.console.pages import Pages
from app.core import errors
from app.core.permissions import Action
from app.design.elements import Factor
from app.enrollment import enroll, lookup
from app.enrollment.models import EnrollmentRequest, Levels
from app.supply.status import Supply, view_supply
from app.tabular.writing import Download
from app.trials.trial import RUNNING
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}")


def supply_of(context: PageContext) -> Supply | None:
    """For a trial with kits that may still enroll."""
    trial = context.trial
    return view_supply(context.call, trial.id) if trial.has_kits and trial.state in RUNNING else None


def enrollment_path(context: PageContext, number: str) -> str:
    return f"{context.home}/enrollments/{quote(number, safe='')}"


def typed_stratum(context: PageContext, *needed: str, factors: Sequence[Factor] | None = None) -> Levels:
    """No level is ever chosen by default. Every empty choice is named at once, with the `needed` fields."""
    trial = context.trial
    site = context.text("site")
    empty = {name: EMPTY for name in needed if not context.text(name).strip()}
    levels: Levels = {}
    for at, factor in enumerate(context.part.factors if factors is None else factors):
        name = f"level-{at}"
        fixing = trial.sites_that_fix(factor.name) if factors is None else []
        if typed := context.text(name).strip():
            levels[factor.name] = typed
        elif site not in fixing and len(fixing) < len(trial.sites):
            empty[name] = EMPTY if factor.cuts else "Choose one."
    if empty:
        raise FieldErrors(empty)
    return levels


def typed_episode(context: PageContext) -> int:
    """It is never 1 by default, or a later episode would be shown the first one's assignment."""
    if context.part.episodes is None:
        return 1
    if (episode := whole_number(context, "episode")) is None:
        raise FieldErrors({"episode": EMPTY})
    return episode


def _request(context: PageContext) -> EnrollmentRequest:
    return EnrollmentRequest(
        stratum=typed_stratum(context, "participant", "site"),
        participant=context.text("participant"),
        site=context.text("site"),
        randomization=context.randomization,
        episode=typed_episode(context),
        eligibility=dict.fromkeys(context.texts("eligibility"), True),
        excluded_arms=context.texts("excluded_arms"),
        same_as=optional(context, "same_as"),
    )


@pages.get("/enroll", Action.ENROLL)
def enroll_form(context: PageContext) -> Response:
    return context.render("enroll.html", supply=supply_of(context))


def _review_page(context: PageContext) -> Response:
    request = _request(context)
    checked = enroll.check(context.call, context.trial.id, request)
    return context.render("enroll_confirm.html", checked=checked, request=request)


@pages.post("/enroll", Action.CHECK, again=enroll_form)
def review(context: PageContext) -> Response:
    """The review has an address of its own, so that Back never offers to send the form again."""
    page = _review_page(context)
    label = secrets.token_hex(8)
    if (value := UNDER_REVIEW.packed(context, context.typist, f"{context.trial.id}/{label}")) is None:
        return page
    response = context.redirect(f"{context.home}/enroll/review?of={label}")
    UNDER_REVIEW.keep(context, response, value)
    return response


@pages.get("/enroll/review", Action.CHECK)
def show_review(context: PageContext) -> Response:
    if (kept := UNDER_REVIEW.open(context, f"{context.trial.id}/{context.query('of')}")) is None:
        return context.redirect(f"{context.home}/enroll", "That review is over. This is a new form.", "info")
    context.form = kept.typed
    try:
        return _review_page(context)
    except FieldErrors:  # The design has changed meanwhile.
        return context.redirect(f"{context.home}/enroll", "The form has changed. Fill it in again.", "warn")


@pages.post("/enroll/change", Action.ENROLL, again=enroll_form)
def change_details(context: PageContext) -> Response:
    return UNDER_REVIEW.forget(context, enroll_form(context))


@pages.post("/enroll/confirm", Action.ENROLL, again=enroll_form)
async def confirm(context: PageContext) -> Response:
    """A double click or a resent form gets the same envelope."""
    done = await enroll.enroll(context.session.call, context.trial.id, _request(context))
    return UNDER_REVIEW.forget(context, await run_in_threadpool(_to_result, context, done))


def _to_result(context: PageContext, done: enroll.Enrolled) -> Response:
    path = enrollment_path(context, done.assignment.number)
    if done.is_new:
        return context.redirect(path, "The participant is enrolled.", issued="enrollment")
    if not lookup.numbers_meant(context.call, context.trial.id, done.assignment.number):
        moved = "This participant was enrolled before, and is now at another site. Nothing new was assigned."
        return context.redirect(f"{context.home}/participants", moved, "warn")
    return context.redirect(path, "This participant was enrolled before. Nothing new was assigned.", "warn")


@pages.get("/enrollments/{number}", Action.LOOK_UP)
def enrollment(context: PageContext) -> Response:
    shown = lookup.by_number(context.call, context.trial.id, context.param("number"))
    together = []
    if shown.other_assignments:
        together = lookup.by_participant(context.call, context.trial.id, shown.participant).items
    return context.render("enrollment.html", shown=shown, together=together)


@pages.get("/enrollments/{number}/receipt", Action.LOOK_UP)
def receipt(context: PageContext) -> Response:
    shown = lookup.by_number(context.call, context.trial.id, context.param("number"))
    name = quote(shown.number, safe="").replace("%", "")
    note = shown.receipt
    if position := context.query("later"):
        receipts = {str(at): later.receipt for at, later in enumerate(shown.corrections or (), 1)}
        if not (note := receipts.get(position) or ""):
            raise errors.NotFound("There is no such receipt.")
        name += f"-{position}"
    return streamed(Download(f"{context.trial.id}-{name}-receipt", "txt", iter([note.encode()])))
