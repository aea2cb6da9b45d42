"""Designing: one form for a new trial and for a draft, and a check of it that stores and logs nothing."""

import json
import re
from dataclasses import replace

from starlette.datastructures import FormData
from starlette.responses import JSONResponse, Response

from app.console.context import PageContext
from app.console.design import steps
from app.console.design.fields import (
    NEW,
    NEW_RANDOMIZATION,
    SETTINGS,
    Fields,
    fields_of,
    methods_with,
    row_count,
    shape_of,
)
from app.console.design.notation import write_pattern
from app.console.design.parser import in_form_words, read_design
from app.console.forms import EMPTY, FieldErrors
from app.console.inputs import require_tick
from app.console.pages import Pages
from app.core import errors
from app.core.permissions import Action
from app.core.text import counted
from app.design.copies import as_copy
from app.design.design import Design
from app.design.methods import METHODS
from app.design.methods.base import ListMethod
from app.design.warnings import design_warnings
from app.trials import drafts
from app.trials.trial import State

pages = Pages()

DRAFT = "/trials/{trial_id}/design"
# The largest design that the API takes, with every byte escaped as a form does it.
LARGEST_FORM = 4 * 2**20


def typed_fields(context: PageContext) -> Fields:
    """What was typed, with the fields that this form does not ask for."""
    fields = {name: context.text(name) for name in context.form}
    if context.shown_trial is None:
        return fields
    trial = context.trial
    fields |= {"id": trial.id, "mode": trial.mode}
    if _is_amending(context):
        fields |= {"blinding": trial.blinding, "release_approvals": str(trial.release_approvals)}
        # Any of these that the form no longer has is closed.
        arms = {
            arm.code: name
            for name, part in trial.parts.items()
            for arm in [*part.arms, *(part.closed_arms or ())]
        }
        fields["known_arms"] = json.dumps(arms)
    return fields


def _is_amending(context: PageContext) -> bool:
    return context.request.url.path.startswith(f"{context.home}/design/amend")


def read_edited(context: PageContext, before: Design) -> Design:
    design = read_design(typed_fields(context))
    # A pattern that came through the API can hold what a one-line field cannot.
    shown = re.sub(r"[\r\n]", "", write_pattern(before.participant_pattern or ""))
    if context.text("participant_pattern") == shown:
        return design.model_copy(update={"participant_pattern": before.participant_pattern})
    return design


def _verdict(design: Design) -> dict[str, object]:
    size = counted(design.list_count, "list")
    if design.slots_per_stratum:
        size += f" of {counted(design.slots_per_stratum, 'slot')}"
    if design.randomizations:
        size += f", and {counted(len(design.randomizations), 'further randomization')}"
    ratio = ":".join(map(str, design.usual_rule.overall_ratio))
    ids = f" Ids look like {design.example_id}." if design.example_id else ""
    return {
        "summary": f"The design is valid: {len(design.arms)} arms at {ratio}, in {size}.{ids}",
        "warnings": [in_form_words(warning) for warning in design_warnings(design, design.planned_size)],
    }


def show_form(context: PageContext, fields: Fields, verdict: dict[str, object] | None = None) -> Response:
    def rows(group: str) -> int:
        """How many the form shows, with any that was just asked for."""
        more = 1 if context.text("more") == group else 0
        return min(row_count(fields, group) + more, shape_of(group)[2])

    fresh = f"randomizations-{row_count(fields, 'randomizations')}-"
    typed = {fresh + name: value for name, value in NEW_RANDOMIZATION.items()} | dict(fields)
    amending = _is_amending(context)
    action = f"{context.home}/design/amend" if amending else f"{context.home}/design"
    filled = replace(context.form_at(action), typed=FormData(typed))
    return context.render(
        "design/form.html",
        action=action,
        amending=amending,
        filled=filled,
        rows=rows,
        methods=METHODS,
        list_methods={kind: method for kind, method in METHODS.items() if issubclass(method, ListMethod)},
        settings=SETTINGS.values(),
        methods_with=methods_with,
        verdict=verdict,
    )


@pages.get("/design/methods.css", Action.IDENTIFY)
def method_styles(context: PageContext) -> Response:
    """Shows only the chosen method's settings. A browser that has no :has() shows them all."""
    rule = (
        ".design:has([name=kind][value={0}]:checked) .for:not(.{0}), "
        ".own-method:has([value={0}]:checked) .for-own:not(.{0}) {{ display: none; }}\n"
    )
    return Response("".join(map(rule.format, METHODS)), media_type="text/css")


def form_again(context: PageContext) -> Response:
    return show_form(context, typed_fields(context))


@pages.get("/design", Action.CREATE_TRIAL)
def new_form(context: PageContext) -> Response:
    if not (source := context.query("from")):
        return show_form(context, NEW)
    copied = as_copy(drafts.view_design(context.call, source).model_dump(mode="json"))
    return show_form(
        context, {**fields_of(Design.model_validate(copied)), "id": "", "title": "", "mode": "live"}
    )


@pages.get(DRAFT, Action.EDIT_DRAFT)
def draft_form(context: PageContext) -> Response:
    if context.trial.state is State.DISCARDED:
        raise errors.WrongState("This draft was discarded.")
    if context.trial.state is not State.DRAFT:
        return context.render("design/sealed.html")
    design = drafts.view_design(context.call, context.trial.id)
    return show_form(context, {**fields_of(design), "shown": drafts.fingerprint(design)})


@pages.post("/design/check", Action.CREATE_TRIAL, again=form_again, limit=LARGEST_FORM)
@pages.post(f"{DRAFT}/check", Action.EDIT_DRAFT, again=form_again, limit=LARGEST_FORM)
def check_form(context: PageContext) -> Response:
    """A mistake here is no refusal, since nothing was asked of the service. The script gets JSON."""
    fields, verdict = typed_fields(context), None
    if not context.text("more"):
        try:
            verdict = _verdict(read_design(fields))
        except FieldErrors as wrong:
            context.errors = wrong.errors
    if not context.text("live"):
        return show_form(context, fields, verdict)
    unfilled = [name for name, message in context.errors.items() if message == EMPTY]
    return JSONResponse({"errors": context.errors, "unfilled": unfilled, **(verdict or {"warnings": []})})


def _next_step(design: Design) -> str:
    return f"/trials/{design.id}/design/{'list' if design.allocation == 'imported' else 'preview'}"


@pages.post(
    "/design",
    Action.CREATE_TRIAL,
    again=form_again,
    limit=LARGEST_FORM,
)
def create(context: PageContext) -> Response:
    design = read_design(typed_fields(context))
    drafts.create_draft(context.call, design)
    return context.redirect(_next_step(design), "The draft is saved. You can change it until it is sealed.")


@pages.post(DRAFT, Action.EDIT_DRAFT, again=form_again, limit=LARGEST_FORM)
def save(context: PageContext) -> Response:
    design = read_edited(context, drafts.view_design(context.call, context.trial.id))
    saved = drafts.edit_draft(
        context.call,
        context.trial.id,
        design,
        keep_seed=not context.text("drop_seed"),
        shown=context.text("shown"),
    )
    lost = " The uploaded list no longer fits it, and was discarded." if context.trial.has_list else ""
    return context.redirect(_next_step(design), f"The draft is saved.{'' if saved.has_list else lost}")


@pages.post(f"{DRAFT}/discard", Action.EDIT_DRAFT, again=draft_form)
def discard(context: PageContext) -> Response:
    require_tick(context, "sure")
    drafts.discard_draft(context.call, context.trial.id)
    return context.redirect("/", "The draft is discarded.")


pages += steps.pages
