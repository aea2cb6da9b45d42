"""How many slots each live list has left, and extending lists. No existing slot changes."""

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.errors import InvalidRequest, WrongState
from app.core.names import MAIN
from app.core.pagination import Page, page_after
from app.core.permissions import Action
from app.core.text import fold, quoted
from app.core.validation import Count, Line40, Reasoned, omitted
from app.design.elements import Stratum
from app.proof.events.trials import TrialExtended
from app.trials.periods import seal_more
from app.trials.trial import RUNNING, TrialContext, idempotent_in_trial, lock_trial, read_trial
from app.trials.views import TrialView, describe
from app.vault.positions import lists_of


class Extension(Reasoned):
    slots: Count = Field(description="How many more for each list.")
    lists: list[str] | None = Field(None, min_length=1, description="Such as `AAA/low`. Left out: all lists.")
    randomization: Line40 = MAIN


class NamedList(BaseModel):
    randomization: str | None = omitted("In a trial that has several.")
    list: str
    site: str | None
    stratum: Stratum


class ListView(NamedList):
    slots: int
    left: int
    low: bool = Field(description="A fifth or less of the list is left.")


def view_lists(
    call: Call, trial_id: str, cursor: str | None, low: bool = False, randomization: str | None = None
) -> Page[ListView]:
    with read_trial(call, trial_id, Action.VIEW_LISTS) as context:
        views = list_views(context, randomization)
    return page_after((view for view in views if view.low or not low), _sort_key, cursor)


def low_lists(
    call: Call, trial_id: str, cursor: str | None, randomization: str | None = None
) -> Page[NamedList]:
    """With no figures, so that a manager may see them."""
    with read_trial(call, trial_id, Action.VIEW_LOW_LISTS) as context:
        low = [NamedList(**dict(view)) for view in list_views(context, randomization) if view.low]
    return page_after(low, _sort_key, cursor)


def list_views(context: TrialContext, randomization: str | None = None) -> list[ListView]:
    trial = context.trial
    parts = trial.design.parts if trial.is_sealed else {}
    if parts and randomization is not None:
        chosen = trial.design.part(randomization)
        parts = {chosen.name: chosen}
    rows = {name: lists_of(context.tx, trial.period(name)) for name in parts}
    views = []
    for name, part in parts.items():
        for place in part.places():
            row = rows[name][place.name]
            left = row["size"] - row["used"]
            view = ListView(
                randomization=name if trial.design.randomizations else None,
                list=place.name,
                site=place.site,
                stratum=place.stratum,
                slots=row["size"],
                left=left,
                low=left * 5 <= row["size"],
            )
            views.append(view)
    return views


def _sort_key(view: NamedList) -> str:
    return f"{view.randomization} {view.list}" if view.randomization else view.list


@idempotent_in_trial(Action.AMEND)
def extend(call: Call, trial_id: str, extension: Extension) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND) as change:
        change.trial.require(*RUNNING)
        part = change.trial.design.part(extension.randomization)
        if part.allocation == "imported":
            raise WrongState("An imported list is extended by a further file.")
        places = {fold(place.name): place for place in part.places()}
        for name in extension.lists or []:
            if fold(name) not in places:
                raise InvalidRequest(f"The trial has no list {quoted(name)}.", field="lists")
        chosen = set(map(fold, extension.lists or places))
        change.record(TrialExtended(randomization=part.name), extension.reason)
        seal_more(
            change, part.name, [place for name, place in places.items() if name in chosen], extension.slots
        )
    return describe(change.trial, change.permit)
