"""The statistician's and the manager's pages: lists, states, sites, levels and caps."""

from collections.abc import Sequence

from pydantic import BaseModel, ValidationError
from starlette.responses import Response

from app.console.context import PageContext
from app.console.forms import FieldErrors
from app.console.inputs import WITH_A_FILE, optional, require_tick, typed_columns, typed_upload, whole_number
from app.console.pages import Pages
from app.core import errors
from app.core.permissions import Action
from app.core.text import counted, fold
from app.core.validation import Reasoned
from app.design.elements import Contact, Site
from app.design.gates import Cap
from app.trials import additions, amendments, imports, states
from app.trials import lists as trial_lists
from app.trials.additions import NewCaps, set_caps
from app.trials.trial import State

pages = Pages("/trials/{trial_id}")

BAD_FILE: dict[type[errors.Refusal], str] = {errors.TooLarge: "file"}


def _reason(context: PageContext) -> str:
    return Reasoned(reason=context.text("reason")).reason


@pages.get("/lists", Action.VIEW_LOW_LISTS)
def lists(context: PageContext) -> Response:
    cursor, low = (
        context.text("cursor") or context.query("cursor"),
        bool(context.text("low") or context.query("low")),
    )
    if not context.may(Action.VIEW_LISTS):
        named = trial_lists.low_lists(context.call, context.trial.id, cursor, context.randomization)
        return context.render("running/low_lists.html", page=named)
    page = trial_lists.view_lists(context.call, context.trial.id, cursor, low, context.randomization)
    return context.render("running/lists.html", page=page, cursor=cursor, low=low)


@pages.post("/lists/extend", Action.AMEND, again=lists, error_fields={errors.InvalidDesign: "slots"})
def extend(context: PageContext) -> Response:
    which = context.text("which")
    ticked = context.texts("lists") if which == "ticked" else []
    if which != "all" and not ticked:
        raise FieldErrors({"which": "Choose all lists, or tick some above and choose those."})
    extension = trial_lists.Extension.model_validate(
        {
            "slots": whole_number(context, "slots"),
            "lists": ticked or None,
            "randomization": context.randomization,
            "reason": context.text("reason"),
        }
    )
    trial_lists.extend(context.call, context.trial.id, extension)
    extended = counted(len(ticked), "list") if ticked else "every list"
    return context.redirect(
        context.in_randomization("/lists"), f"Sealed {counted(extension.slots, 'more slot')} for {extended}."
    )


@pages.post("/lists/upload", Action.IMPORT_LIST, again=lists, error_fields=BAD_FILE, limit=WITH_A_FILE)
def extend_by_file(context: PageContext) -> Response:
    require_tick(context, "sure")
    report = imports.extend_list(
        context.call, context.trial.id, typed_upload(context), typed_columns(context), _reason(context)
    )
    return context.render("running/extended.html", report=report)


@pages.get("/manage", Action.AMEND_SITES)
def manage(context: PageContext) -> Response:
    return context.render("running/manage.html")


def _managed(context: PageContext, notice: str) -> Response:
    return context.redirect(context.in_randomization("/manage"), notice)


@pages.post("/manage/pause", Action.START_AND_STOP, again=manage)
def pause(context: PageContext) -> Response:
    states.move(context.call, context.trial.id, State.PAUSED, _reason(context))
    return _managed(context, "The trial is paused.")


@pages.post("/manage/resume", Action.START_AND_STOP, again=manage)
def resume(context: PageContext) -> Response:
    states.move(context.call, context.trial.id, State.OPEN, _reason(context))
    return _managed(context, "The trial is open again.")


@pages.post("/manage/close", Action.CHANGE_STATE, again=manage)
def close(context: PageContext) -> Response:
    require_tick(context, "sure")
    states.move(context.call, context.trial.id, State.CLOSED, _reason(context))
    return _managed(context, "The trial is closed.")


@pages.post("/manage/reopen", Action.CHANGE_STATE, again=manage)
def reopen(context: PageContext) -> Response:
    states.reopen(context.call, context.trial.id, _reason(context))
    return _managed(
        context, "The trial is paused, with new lists. Give the auditor a checkpoint, then resume."
    )


@pages.post("/manage/sites", Action.AMEND_SITES, again=manage, error_fields={errors.InvalidDesign: "code"})
def add_site(context: PageContext) -> Response:
    levels = {
        factor.name: optional(context, f"fixed-{at}") for at, factor in enumerate(context.trial.site_factors)
    }
    new = additions.NewSite(
        levels={name: level for name, level in levels.items() if level},
        unavailable_arms=tuple(context.texts("unavailable_arms")),
        code=context.text("code"),
        name=optional(context, "name"),
        time_zone=optional(context, "time_zone"),
        reason=optional(context, "reason"),
    )
    additions.add_site(context.call, context.trial.id, new)
    return _managed(context, f"The site {new.code} is added.")


def _amend(context: PageContext, field: str, items: Sequence[BaseModel]) -> None:
    changes = {field: [item.model_dump(mode="json") for item in items]}
    amendments.amend(
        context.call, context.trial.id, amendments.Amendment(reason=_reason(context), changes=changes)
    )


@pages.post("/manage/site", Action.AMEND_SITES, again=manage)
def describe_site(context: PageContext) -> Response:
    """What is left empty stays as it is."""
    if context.text("site") not in context.trial.sites_by_code:
        raise FieldErrors({"site": "Choose one."})
    typed = {name: value for name in ("name", "time_zone") if (value := optional(context, name))}
    if not typed:
        raise FieldErrors({"name": "Give a name, a time zone or both."})
    sites = []
    for site in context.trial.sites:
        changed = typed if site.code == context.text("site") else {}
        sites.append(Site.model_validate(site.model_dump(exclude={"active"}) | changed))
    _amend(context, "sites", sites)
    return _managed(context, "The site is changed.")


@pages.post("/manage/contacts", Action.AMEND_SITES, again=manage)
def set_contacts(context: PageContext) -> Response:
    contacts = []
    for at in range(len(context.trial.contacts or ()) + 1):
        typed = {name: optional(context, f"contact-{at}-{name}") for name in Contact.model_fields}
        try:
            contacts += [Contact.model_validate(typed)] if any(typed.values()) else []
        except ValidationError as invalid:
            wrong = FieldErrors.of(invalid).errors
            raise FieldErrors({f"contact-{at}-{name}": said for name, said in wrong.items()}) from None
    _amend(context, "contacts", contacts)
    return _managed(context, "The contacts are changed.")


def _set_active(context: PageContext, active: bool) -> Response:
    if not context.text("site"):
        raise FieldErrors({"site": "Choose one."})
    states.set_site_active(context.call, context.trial.id, context.text("site"), active, _reason(context))
    return _managed(context, "The site is active again." if active else "The site is stopped.")


@pages.post("/manage/deactivate", Action.START_AND_STOP, again=manage)
def deactivate_site(context: PageContext) -> Response:
    return _set_active(context, False)


@pages.post("/manage/reactivate", Action.START_AND_STOP, again=manage)
def reactivate_site(context: PageContext) -> Response:
    return _set_active(context, True)


@pages.post("/manage/levels", Action.AMEND, again=manage, error_fields={errors.InvalidDesign: "level"})
def add_level(context: PageContext) -> Response:
    new = additions.NewLevel(
        factor=context.text("factor"),
        level=context.text("level"),
        randomization=context.randomization,
        reason=optional(context, "reason"),
    )
    additions.add_level(context.call, context.trial.id, new)
    return _managed(context, f"The level {new.level} is added.")


def _reach(cap: Cap) -> tuple[str, dict[str, str]]:
    return fold(cap.site or ""), {fold(name): fold(level) for name, level in (cap.stratum or {}).items()}


def _store_caps(context: PageContext, caps: list[Cap]) -> None:
    set_caps(
        context.call,
        context.trial.id,
        NewCaps(caps=tuple(caps), randomization=context.randomization, reason=context.text("reason")),
    )


@pages.post("/manage/caps", Action.AMEND, again=manage)
def set_cap(context: PageContext) -> Response:
    levels = {factor.name: context.text(f"level-{at}") for at, factor in enumerate(context.part.factors)}
    stratum = {name: level for name, level in levels.items() if level}
    new = Cap.model_validate(
        {
            "limit": whole_number(context, "limit"),
            "site": optional(context, "site"),
            "stratum": stratum or None,
        }
    )
    _store_caps(context, [*(cap for cap in context.part.caps or () if _reach(cap) != _reach(new)), new])
    return _managed(context, f"The cap on {new.scope} is {new.limit:,}.")


@pages.post("/manage/caps/remove", Action.AMEND, again=manage)
def remove_cap(context: PageContext) -> Response:
    caps = context.part.caps or []
    kept = [cap for cap in caps if cap.scope != context.text("scope")]
    if kept == caps:
        raise FieldErrors({"scope": "Choose one of the trial's caps."})
    _store_caps(context, kept)
    return _managed(context, "The cap is removed.")
