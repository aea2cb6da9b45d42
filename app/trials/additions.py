"""The three commonest amendments, each in a call of its own: a site, a level and the caps."""

from typing import Any

from pydantic import ValidationError

from app.core.context import Call
from app.core.errors import InvalidDesign, InvalidRequest, InvalidStratum
from app.core.permissions import Action
from app.core.validation import Line50, Model, Reason, Reasoned, invalid
from app.design.design import Design, Site
from app.design.gates import Caps
from app.proof.events.trials import CapsChanged, LevelAdded, SiteAdded
from app.trials.periods import seal_missing_lists
from app.trials.tables import CAP, tallies
from app.trials.trial import RUNNING, Change, idempotent_in_trial, lock_trial
from app.trials.views import TrialView, describe


class NewSite(Site):
    """Its lists are as long as the design's `slots_per_stratum`."""

    reason: Reason | None = None


class NewLevel(Model):
    """Its lists are as long as the design's `slots_per_stratum`."""

    factor: Line50
    level: Line50
    reason: Reason | None = None


class NewCaps(Reasoned):
    """They replace all the old ones."""

    caps: Caps


@idempotent_in_trial(Action.AMEND)
def add_site(call: Call, trial_id: str, new: NewSite) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND) as change:
        change.trial.require(*RUNNING)
        store_site(change, Site(**new.model_dump(exclude={"reason"})), new.reason)
    return describe(change.trial, change.permit)


@idempotent_in_trial(Action.AMEND)
def add_level(call: Call, trial_id: str, new: NewLevel) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND) as change:
        try:
            name = change.trial.design.factor(new.factor).name
        except InvalidStratum as unknown:
            raise InvalidRequest(str(unknown), field="factor") from None
        change.trial.require(*RUNNING)
        store_level(change, name, new.level, new.reason)
    return describe(change.trial, change.permit)


@idempotent_in_trial(Action.AMEND)
def set_caps(call: Call, trial_id: str, new: NewCaps) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND) as change:
        change.trial.require(*RUNNING)
        change.set_design(with_fields(change.trial.design, {"caps": new.caps}))
        log_caps(change, new.reason)
    return describe(change.trial, change.permit)


def with_fields(design: Design, fields: dict[str, Any]) -> Design:
    """The design with whole fields replaced.

    None resets one. It passes every check that a new design does.
    """
    document = {name: value for name, value in (design.model_dump() | fields).items() if value is not None}
    try:
        return Design.model_validate(document)
    except ValidationError as error:
        raise invalid(InvalidDesign, error.errors()) from None


def store_site(change: Change, site: Site, reason: str | None = None) -> None:
    design = change.trial.design
    change.set_design(with_fields(design, {"sites": (*design.sites, site)}))
    change.record(SiteAdded(site=site.code), reason)
    seal_missing_lists(change)


def store_level(change: Change, name: str, level: str, reason: str | None = None) -> None:
    factors = []
    for factor in change.trial.design.factors:
        levels = (*factor.levels, level) if factor.name == name else factor.levels
        factors.append(factor.model_dump() | {"levels": levels})
    change.set_design(with_fields(change.trial.design, {"factors": factors}))
    change.record(LevelAdded(factor=name, level=level), reason)
    seal_missing_lists(change)


def log_caps(change: Change, reason: str | None = None) -> None:
    # A cap that was away for a while would have too low a tally.
    forget_cap_counts(change)
    caps = [cap.model_dump(exclude_none=True) for cap in change.trial.design.caps]
    change.record(CapsChanged(caps=caps), reason)


def forget_cap_counts(change: Change) -> None:
    """Each is counted afresh when it is next needed."""
    of_caps = tallies.c.name.startswith(CAP)
    change.tx.connection.execute(tallies.delete().where(tallies.c.trial == change.trial.id, of_caps))
