"""How many slots each live list has left, and extending lists. No existing slot changes."""

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.errors import InvalidRequest, WrongState
from app.core.names import MAIN
from app.core.pagination import Page, page_after
from app.core.permissions import Action
from app.core.text import fold, quoted
from app.core.validation import Count, Reasoned
from app.design.design import Stratum
from app.proof.events.trials import TrialExtended
from app.trials.periods import seal_more
from app.trials.trial import RUNNING, idempotent_in_trial, lock_trial, read_trial
from app.trials.views import TrialView, describe
from app.vault.positions import lists_of


class Extension(Reasoned):
    slots: Count = Field(description="How many more for each list.")
    lists: list[str] | None = Field(None, min_length=1, description="Such as `AAA/low`. Left out: all lists.")


class ListView(BaseModel):
    list: str
    site: str | None
    stratum: Stratum
    slots: int
    left: int
    low: bool = Field(description="A fifth or less of the list is left.")


def view_lists(call: Call, trial_id: str, cursor: str | None, low: bool = False) -> Page[ListView]:
    with read_trial(call, trial_id, Action.VIEW_LISTS) as context:
        trial = context.trial
        rows = lists_of(context.tx, trial.period()) if trial.is_sealed else {}
    views = []
    for place in trial.design.places():
        if row := rows.get(place.name):
            size = row["size"]
            left = size - row["used"]
            views.append(
                ListView(list=place.name, **vars(place), slots=size, left=left, low=left * 5 <= size)
            )
    return page_after((view for view in views if view.low or not low), lambda view: view.list, cursor)


@idempotent_in_trial(Action.AMEND)
def extend(call: Call, trial_id: str, extension: Extension) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND) as change:
        change.trial.require(*RUNNING)
        if change.trial.design.allocation == "imported":
            raise WrongState("An imported list is extended by a further file.")
        places = {fold(place.name): place for place in change.trial.design.places()}
        for name in extension.lists or []:
            if fold(name) not in places:
                raise InvalidRequest(f"The trial has no list {quoted(name)}.", field="lists")
        chosen = set(map(fold, extension.lists or places))
        change.record(TrialExtended(), extension.reason)
        seal_more(change, MAIN, [place for name, place in places.items() if name in chosen], extension.slots)
    return describe(change.trial, change.permit)
