"""Adding sites, levels and slots. No existing slot changes."""

from typing import Any

from pydantic import BaseModel, Field, ValidationError

from app.core.context import Call
from app.core.errors import InvalidDesign, InvalidRequest, InvalidStratum, WrongState
from app.core.pagination import Page, page_after
from app.core.permissions import Action
from app.core.text import fold, quoted
from app.core.validation import Count, Line50, Model, Reason, Reasoned, invalid
from app.design.design import MAX_SLOTS, Design, Place, Site, Stratum
from app.proof.events.trials import LevelAdded, SiteAdded, TrialExtended
from app.trials.sealing import add_segments
from app.trials.trial import RUNNING, Change, idempotent_in_trial, lock_trial, read_trial
from app.trials.views import TrialView, describe
from app.vault.positions import live_lists
from app.vault.sealing import Sealer, Segment


class NewSite(Site):
    """Its lists are as long as the design's `slots_per_stratum`."""

    reason: Reason | None = None


class NewLevel(Model):
    """Its lists are as long as the design's `slots_per_stratum`."""

    factor: Line50
    level: Line50
    reason: Reason | None = None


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
        rows = live_lists(context.tx, trial_id)
    views = []
    for place in context.trial.design.places():
        if row := rows.get(place.name):
            size, left = row["size"], row["size"] - row["used"]
            views.append(
                ListView(list=place.name, **vars(place), slots=size, left=left, low=left * 5 <= size)
            )
    return page_after((view for view in views if view.low or not low), lambda view: view.list, cursor)


@idempotent_in_trial(Action.AMEND)
def add_site(call: Call, trial_id: str, new: NewSite) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND) as change:
        amend_design(change, sites=(*change.trial.design.sites, Site(code=new.code, name=new.name)))
        change.record(SiteAdded(site=new.code), new.reason)
        _seal_new_lists(change)
    return describe(change.trial, change.permit)


@idempotent_in_trial(Action.AMEND)
def add_level(call: Call, trial_id: str, new: NewLevel) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND) as change:
        design = change.trial.design
        try:
            name = design.factor(new.factor).name
        except InvalidStratum as unknown:
            raise InvalidRequest(str(unknown), field="factor") from None
        amend_design(change, factors=with_level(design, name, new.level))
        change.record(LevelAdded(factor=name, level=new.level), new.reason)
        _seal_new_lists(change)
    return describe(change.trial, change.permit)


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
        _seal_more(change, [place for name, place in places.items() if name in chosen], extension.slots)
    return describe(change.trial, change.permit)


def with_level(design: Design, name: str, level: str) -> list[dict[str, Any]]:
    """The design's factors, with one more level for the named one."""
    factors = []
    for factor in design.factors:
        levels = (*factor.levels, level) if factor.name == name else factor.levels
        factors.append({"name": factor.name, "levels": levels})
    return factors


def amend_design(change: Change, **fields: Any) -> None:
    """The amended design passes every check that a new one does."""
    trial = change.trial
    trial.require(*RUNNING)
    try:
        design = Design.model_validate(trial.design.model_dump() | fields)
    except ValidationError as error:
        raise invalid(InvalidDesign, error.errors()) from None
    change.set_design(design)


def _seal_new_lists(change: Change) -> None:
    trial = change.trial
    live = live_lists(change.tx, trial.id)
    places = [place for place in trial.design.places() if place.name not in live]
    if trial.design.slots_per_stratum is None:
        add_segments(change, [Segment(place, trial.generation) for place in places])
    else:
        _seal_more(change, places, trial.design.slots_per_stratum)


def _seal_more(change: Change, places: list[Place], slots: int) -> None:
    trial = change.trial
    live = live_lists(change.tx, trial.id)
    if sum(row["size"] for row in live.values()) + slots * len(places) > MAX_SLOTS:
        raise InvalidDesign(f"The lists would hold more than the limit of {MAX_SLOTS:,} slots in all.")
    sealer = Sealer.for_period(change.tx, trial.period)
    segments = []
    for place in places:
        if row := live.get(place.name):
            segments.append(sealer.draw(place, slots, first=row["size"], generation=row["generation"]))
        else:
            segments.append(sealer.draw(place, slots, generation=trial.generation))
    add_segments(change, segments)
