"""The statistician's pages: lists, states, sites, levels and caps."""

from starlette.responses import Response

from app import refusals
from app.console.asking import Ask
from app.console.forms import FieldErrors
from app.console.once import once
from app.console.pages import Pages
from app.console.typed import WITH_A_FILE, optional, require_tick, typed_columns, typed_upload, whole_number
from app.enrollment.caps import NewCaps, set_caps
from app.permissions import Action
from app.randomization.gates import Cap
from app.text import counted, fold
from app.trials import amendments, importing, states
from app.trials.trial import State
from app.validation import Reasoned

pages = Pages("/trials/{trial_id}")

BAD_FILE: dict[type[refusals.Refusal], str] = {refusals.InvalidList: "file", refusals.TooLarge: "file"}


def _reason(ask: Ask) -> str:
    return Reasoned(reason=ask.text("reason")).reason


@pages.get("/lists", Action.VIEW_LISTS)
def lists(ask: Ask) -> Response:
    cursor, low = ask.text("cursor") or ask.query("cursor"), bool(ask.text("low") or ask.query("low"))
    page = amendments.view_lists(ask.call, ask.trial.id, cursor, low)
    return ask.render("running/lists.html", page=page, cursor=cursor, low=low)


@pages.post("/lists/extend", Action.AMEND, again=lists, blame={refusals.InvalidDesign: "slots"})
def extend(ask: Ask) -> Response:
    which = ask.text("which")
    ticked = ask.texts("lists") if which == "ticked" else []
    if which != "all" and not ticked:
        raise FieldErrors({"which": "Choose all lists, or tick some above and choose those."})
    extension = amendments.Extension.model_validate(
        {"slots": whole_number(ask, "slots"), "lists": ticked or None, "reason": ask.text("reason")}
    )
    amendments.extend(once(ask), ask.trial.id, extension)
    extended = counted(len(ticked), "list") if ticked else "every list"
    return ask.redirect(
        f"{ask.home}/lists", f"Sealed {counted(extension.slots, 'more slot')} for {extended}."
    )


@pages.post("/lists/upload", Action.IMPORT_LIST, again=lists, blame=BAD_FILE, limit=WITH_A_FILE)
def extend_by_file(ask: Ask) -> Response:
    require_tick(ask, "sure")
    report = importing.extend_list(
        once(ask), ask.trial.id, typed_upload(ask), typed_columns(ask), _reason(ask)
    )
    return ask.render("running/extended.html", report=report)


@pages.get("/manage", Action.AMEND)
def manage(ask: Ask) -> Response:
    return ask.render("running/manage.html")


def _managed(ask: Ask, notice: str) -> Response:
    return ask.redirect(f"{ask.home}/manage", notice)


@pages.post("/manage/pause", Action.CHANGE_STATE, again=manage)
def pause(ask: Ask) -> Response:
    states.move(ask.call, ask.trial.id, State.PAUSED, _reason(ask))
    return _managed(ask, "The trial is paused.")


@pages.post("/manage/resume", Action.CHANGE_STATE, again=manage)
def resume(ask: Ask) -> Response:
    states.move(ask.call, ask.trial.id, State.OPEN, _reason(ask))
    return _managed(ask, "The trial is open again.")


@pages.post("/manage/close", Action.CHANGE_STATE, again=manage)
def close(ask: Ask) -> Response:
    require_tick(ask, "sure")
    states.move(ask.call, ask.trial.id, State.CLOSED, _reason(ask))
    return _managed(ask, "The trial is closed.")


@pages.post("/manage/sites", Action.AMEND, again=manage, blame={refusals.InvalidDesign: "code"})
def add_site(ask: Ask) -> Response:
    new = amendments.NewSite(
        code=ask.text("code"), name=optional(ask, "name"), reason=optional(ask, "reason")
    )
    amendments.add_site(ask.call, ask.trial.id, new)
    return _managed(ask, f"The site {new.code} is added.")


def _set_active(ask: Ask, active: bool) -> Response:
    if not ask.text("site"):
        raise FieldErrors({"site": "Choose one."})
    states.set_site_active(ask.call, ask.trial.id, ask.text("site"), active, _reason(ask))
    return _managed(ask, "The site is active again." if active else "The site is stopped.")


@pages.post("/manage/deactivate", Action.CHANGE_STATE, again=manage, blame={refusals.UnknownSite: "site"})
def deactivate_site(ask: Ask) -> Response:
    return _set_active(ask, False)


@pages.post("/manage/reactivate", Action.CHANGE_STATE, again=manage, blame={refusals.UnknownSite: "site"})
def reactivate_site(ask: Ask) -> Response:
    return _set_active(ask, True)


@pages.post("/manage/levels", Action.AMEND, again=manage, blame={refusals.InvalidDesign: "level"})
def add_level(ask: Ask) -> Response:
    new = amendments.NewLevel(
        factor=ask.text("factor"), level=ask.text("level"), reason=optional(ask, "reason")
    )
    amendments.add_level(ask.call, ask.trial.id, new)
    return _managed(ask, f"The level {new.level} is added.")


def _reach(cap: Cap) -> tuple[str, dict[str, str]]:
    return fold(cap.site or ""), {fold(name): fold(level) for name, level in (cap.stratum or {}).items()}


def _store_caps(ask: Ask, caps: list[Cap]) -> None:
    set_caps(ask.call, ask.trial.id, NewCaps(caps=tuple(caps), reason=ask.text("reason")))


@pages.post("/manage/caps", Action.AMEND, again=manage)
def set_cap(ask: Ask) -> Response:
    levels = {factor.name: ask.text(f"level-{at}") for at, factor in enumerate(ask.trial.factors)}
    stratum = {name: level for name, level in levels.items() if level}
    new = Cap.model_validate(
        {"limit": whole_number(ask, "limit"), "site": optional(ask, "site"), "stratum": stratum or None}
    )
    _store_caps(ask, [*(cap for cap in ask.trial.caps or () if _reach(cap) != _reach(new)), new])
    return _managed(ask, f"The cap on {new.scope} is {new.limit:,}.")


@pages.post("/manage/caps/remove", Action.AMEND, again=manage)
def remove_cap(ask: Ask) -> Response:
    caps = ask.trial.caps or []
    kept = [cap for cap in caps if cap.scope != ask.text("scope")]
    if kept == caps:
        raise FieldErrors({"scope": "Choose one of the trial's caps."})
    _store_caps(ask, kept)
    return _managed(ask, "The cap is removed.")
