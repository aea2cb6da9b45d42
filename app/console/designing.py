"""Designing: one form for a new trial and for a draft, and a check of it that stores and logs nothing."""

import re
from dataclasses import replace

from starlette.datastructures import FormData
from starlette.responses import JSONResponse, Response

from app import refusals
from app.console import design_steps
from app.console.asking import Ask
from app.console.design_fields import METHODS, NEW, ROWS, Fields, fields_of, row_count
from app.console.design_reading import EMPTY, in_form_words, read_design
from app.console.forms import FieldErrors
from app.console.pages import Pages
from app.permissions import Action
from app.randomization.assessment.warnings import design_warnings
from app.randomization.design import Design
from app.text import counted
from app.trials import drafts
from app.trials.trial import State

pages = Pages()

DRAFT = "/trials/{trial_id}/design"
# The largest design that the API takes, with every byte escaped as a form does it.
LARGEST_FORM = 4 * 2**20


def _typed(ask: Ask) -> Fields:
    fields = {name: ask.text(name) for name in ask.form}
    return fields | ({"id": ask.trial.id, "mode": ask.trial.mode} if ask.shown_trial else {})


def _verdict(design: Design) -> dict[str, object]:
    size = counted(design.list_count, "list")
    if design.slots_per_stratum:
        size += f" of {counted(design.slots_per_stratum, 'slot')}"
    ratio = ":".join(map(str, design.ratio))
    whole = [cap.limit for cap in design.caps if not cap.site and not cap.stratum]
    return {
        "summary": f"The design is valid: {len(design.arms)} arms at {ratio}, in {size}.",
        "warnings": [in_form_words(warning) for warning in design_warnings(design, *whole)],
    }


def _form(ask: Ask, fields: Fields, verdict: dict[str, object] | None = None) -> Response:
    rows = {g: min(row_count(fields, g) + (ask.text("more") == g), ROWS[g][2]) for g in ROWS}
    filled = replace(ask.form_at(f"{ask.home}/design"), typed=FormData(fields))
    return ask.render("design/form.html", filled=filled, rows=rows, methods=METHODS, verdict=verdict)


def form_again(ask: Ask) -> Response:
    return _form(ask, _typed(ask))


@pages.get("/design", Action.CREATE_TRIAL)
def new_form(ask: Ask) -> Response:
    return _form(ask, NEW)


@pages.get(DRAFT, Action.EDIT_DRAFT)
def draft_form(ask: Ask) -> Response:
    if ask.trial.state is not State.DRAFT:
        return ask.render("design/sealed.html", methods=METHODS)
    design = drafts.view_design(ask.call, ask.trial.id)
    return _form(ask, {**fields_of(design), "shown": drafts.fingerprint(design)})


@pages.post("/design/check", Action.CREATE_TRIAL, limit=LARGEST_FORM)
@pages.post(f"{DRAFT}/check", Action.EDIT_DRAFT, limit=LARGEST_FORM)
def check(ask: Ask) -> Response:
    """A mistake here is no refusal, since nothing was asked of the service. The script gets JSON."""
    fields, verdict = _typed(ask), None
    if not ask.text("more"):
        try:
            verdict = _verdict(read_design(fields))
        except FieldErrors as wrong:
            ask.errors = wrong.errors
    if not ask.text("live"):
        return _form(ask, fields, verdict)
    unfilled = [name for name, message in ask.errors.items() if message == EMPTY]
    return JSONResponse({"errors": ask.errors, "unfilled": unfilled, **(verdict or {"warnings": []})})


def _next_step(design: Design) -> str:
    return f"/trials/{design.id}/design/{'list' if design.allocation == 'imported' else 'preview'}"


@pages.post(
    "/design", Action.CREATE_TRIAL, again=form_again, blame={refusals.AlreadyExists: "id"}, limit=LARGEST_FORM
)
def create(ask: Ask) -> Response:
    design = read_design(_typed(ask))
    drafts.create_draft(ask.call, design)
    return ask.redirect(_next_step(design), "The draft is saved. You can change it until it is sealed.")


@pages.post(DRAFT, Action.EDIT_DRAFT, again=form_again, limit=LARGEST_FORM)
def save(ask: Ask) -> Response:
    design, before = read_design(_typed(ask)), drafts.view_design(ask.call, ask.trial.id)
    # A pattern that came through the API can hold what a one-line field cannot.
    if design.participant_pattern == (re.sub(r"[\r\n]", "", before.participant_pattern or "") or None):
        design = design.model_copy(update={"participant_pattern": before.participant_pattern})
    saved = drafts.edit_draft(
        ask.call, ask.trial.id, design, keep_seed=not ask.text("drop_seed"), shown=ask.text("shown")
    )
    lost = " The uploaded list no longer fits it, and was discarded." if ask.trial.has_list else ""
    return ask.redirect(_next_step(design), f"The draft is saved.{'' if saved.has_list else lost}")


pages += design_steps.pages
