"""Amending a sealed trial: the design's form, a page to confirm, and the list of amendments."""

import json

from starlette.responses import Response

from app.console.context import PageContext
from app.console.design.fields import fields_of
from app.console.design.form import LARGEST_FORM, check_form, read_edited, show_form, typed_fields
from app.console.design.parser import in_form_words
from app.console.inputs import require_tick
from app.console.pages import Pages
from app.core.errors import InvalidRequest, WrongState
from app.core.permissions import Action
from app.core.validation import strict_json
from app.tabular.writing import Download
from app.trials import amendments, drafts, logs, proposals
from app.trials.trial import RUNNING
from app.web.downloads import streamed

pages = Pages("/trials/{trial_id}")


@pages.get("/design/amend", Action.AMEND)
def amend_form(context: PageContext) -> Response:
    if context.trial.state not in RUNNING:
        return context.redirect(f"{context.home}/design")
    design = drafts.view_design(context.call, context.trial.id)
    return show_form(context, {**fields_of(design), "shown": drafts.fingerprint(design)})


def amend_form_again(context: PageContext) -> Response:
    return show_form(context, typed_fields(context))


pages.post("/design/amend/check", Action.AMEND, again=amend_form_again, limit=LARGEST_FORM)(check_form)


@pages.post("/design/amend", Action.AMEND, again=amend_form_again, limit=LARGEST_FORM)
def review(context: PageContext) -> Response:
    before = drafts.view_design(context.call, context.trial.id)
    if context.text("shown") != drafts.fingerprint(before):
        raise WrongState("The design was changed after you opened it. Open it again, and redo your edit.")
    old = before.model_dump(mode="json", exclude={"closed_arms"})
    new = read_edited(context, before).model_dump(mode="json", exclude={"closed_arms"})
    changes = {field: new.get(field) for field in old | new if new.get(field) != old.get(field)}
    return _confirmation(context, json.dumps(changes))


def _proposal(context: PageContext, changes: str) -> proposals.Proposal:
    try:
        fields = strict_json(changes)
    except ValueError:
        raise InvalidRequest("The form cannot be read.") from None
    if fields:
        return proposals.Proposal(changes=fields, retire_lists=False)
    return proposals.Proposal(retire_lists=True, randomization=context.randomization)


def _confirmation(context: PageContext, changes: str) -> Response:
    effect = amendments.check(context.call, context.trial.id, _proposal(context, changes))
    warnings = list(map(in_form_words, effect.warnings))
    return context.render("design/amend_confirm.html", effect=effect, warnings=warnings, changes=changes)


def confirmation_again(context: PageContext) -> Response:
    return _confirmation(context, context.text("changes"))


@pages.post("/design/amend/confirm", Action.AMEND, again=confirmation_again, limit=LARGEST_FORM)
def confirm(context: PageContext) -> Response:
    proposal = _proposal(context, context.text("changes"))
    if proposal.retire_lists:
        require_tick(context, "retire_lists")
    amendment = amendments.Amendment(
        reason=context.text("reason"),
        changes=proposal.changes,
        randomization=proposal.randomization,
        retire_lists=bool(context.text("retire_lists")),
    )
    done = amendments.amend(context.call, context.trial.id, amendment, shown=context.text("shown"))
    notice = "The trial is amended."
    if done.new_period:
        notice += " It has new lists: give the auditor the newest checkpoint."
    return context.redirect(f"{context.home}/amendments", notice)


@pages.get("/amendments", Action.LIST_AMENDMENTS)
def list_amendments(context: PageContext) -> Response:
    page = amendments.list_amendments(context.call, context.trial.id, context.query("cursor"))
    return context.render("running/amendments.html", page=page)


@pages.get("/amendments/checkpoint", Action.READ_CHECKPOINT)
def newest_checkpoint(context: PageContext) -> Response:
    note = logs.checkpoint(context.call, context.trial.id)
    return streamed(Download(f"{context.trial.id}-checkpoint", "txt", iter([note.encode()])))
