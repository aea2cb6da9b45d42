"""The three commonest amendments, each in a call of its own: a site, a level and the caps."""

from typing import Any

from pydantic import ValidationError

from app.core.context import Call
from app.core.errors import InvalidDesign, InvalidRequest, InvalidStratum
from app.core.names import MAIN
from app.core.permissions import Action
from app.core.validation import Line40, Line50, Model, Reason, Reasoned, invalid
from app.design.design import Design
from app.design.elements import Site
from app.design.gates import Caps
from app.design.options import Randomization
from app.proof.events.trials import CapsChanged, LevelAdded, SiteAdded, SiteArmsSet
from app.trials.periods import seal_missing_lists
from app.trials.tables import CAP, tallies
from app.trials.trial import RUNNING, Change, idempotent_in_trial, lock_trial
from app.trials.views import TrialView, describe, still_sees_the_method


class NewSite(Site):
    """Its lists are as long as the design's `slots_per_stratum`."""

    reason: Reason | None = None


class NewLevel(Model):
    """Its lists are as long as the design's `slots_per_stratum`."""

    factor: Line50
    level: Line50
    randomization: Line40 = MAIN
    reason: Reason | None = None


class NewCaps(Reasoned):
    """They replace all the old ones."""

    caps: Caps
    randomization: Line40 = MAIN


@idempotent_in_trial(Action.AMEND_SITES, still_sees_the_method)
def add_site(call: Call, trial_id: str, new: NewSite) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND_SITES) as change:
        change.trial.require(*RUNNING)
        store_site(change, Site(**new.model_dump(exclude={"reason"})), new.reason)
    return describe(change.trial, change.permit)


@idempotent_in_trial(Action.AMEND)
def add_level(call: Call, trial_id: str, new: NewLevel) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND) as change:
        part = change.trial.design.part(new.randomization)
        try:
            factor = part.factor(new.factor)
        except InvalidStratum as unknown:
            raise InvalidRequest(str(unknown), field="factor") from None
        if factor.cuts or factor not in part.own_factors:
            source = "cuts" if factor.cuts else "earlier arms"
            cause = f"The levels of {factor.name} follow from its {source}. An amendment can change those."
            raise InvalidRequest(cause, field="factor")
        change.trial.require(*RUNNING)
        store_level(change, part.name, factor.name, new.level, new.reason)
    return describe(change.trial, change.permit)


@idempotent_in_trial(Action.AMEND)
def set_caps(call: Call, trial_id: str, new: NewCaps) -> TrialView:
    with lock_trial(call, trial_id, Action.AMEND) as change:
        change.trial.require(*RUNNING)
        name = change.trial.design.part(new.randomization).name
        change.set_design(with_fields(change.trial.design, {"caps": new.caps}, name))
        log_caps(change, name, new.reason)
    return describe(change.trial, change.permit)


def with_fields(design: Design, fields: dict[str, Any], randomization: str = MAIN) -> Design:
    """The design with whole fields replaced: a randomization's own, or else the trial's.

    None resets one. The result passes every check that a new design does.
    """
    document = design.model_dump()
    targets = {further["name"]: further for further in document.get("randomizations", ())}
    for name, value in fields.items():
        is_own = randomization != MAIN and name in Randomization.model_fields
        target = targets[randomization] if is_own else document
        target[name] = value
        if value is None:
            del target[name]
    document["closed_arms"] = _closed_arms(design, document)
    try:
        return Design.model_validate(document)
    except ValidationError as error:
        raise invalid(InvalidDesign, error.errors()) from None


def _closed_arms(old: Design, document: dict[str, Any]) -> dict[str, str]:
    """The arms of the old design, open or closed, that the new one's unchecked document does not have."""

    def objects(value: object) -> list[dict[str, Any]]:
        return [item for item in value if isinstance(item, dict)] if isinstance(value, list | tuple) else []

    parts = [document, *objects(document.get("randomizations"))]
    still_open = {str(arm.get("code")).strip() for part in parts for arm in objects(part.get("arms"))}
    every_arm = {code: name for name in old.parts for code in old.all_arm_codes(name)}
    return {code: name for code, name in every_arm.items() if code not in still_open}


def store_site(change: Change, site: Site, reason: str | None = None) -> None:
    design = change.trial.design
    change.set_design(with_fields(design, {"sites": (*design.sites, site)}))
    log_site(change, None, site, reason)
    seal_missing_lists(change)


def log_site(change: Change, old: Site | None, new: Site, reason: str | None = None) -> None:
    """Log what the verifier needs to know of a site that is added or changed while lists stay live."""
    if old is None:
        change.record(SiteAdded(site=new.code, levels=new.levels or None), reason)
    if new.unavailable_arms != (old.unavailable_arms if old else ()):
        change.record(SiteArmsSet(site=new.code, unavailable_arms=list(new.unavailable_arms)))


def store_level(change: Change, randomization: str, name: str, level: str, reason: str | None = None) -> None:
    factors = []
    for factor in change.trial.design.part(randomization).own_factors:
        levels = (*factor.levels, level) if factor.name == name else factor.levels
        factors.append(factor.model_dump() | {"levels": levels})
    change.set_design(with_fields(change.trial.design, {"factors": factors}, randomization))
    change.record(LevelAdded(factor=name, level=level, randomization=randomization), reason)
    seal_missing_lists(change)


def log_caps(change: Change, randomization: str, reason: str | None = None) -> None:
    # A cap that was away for a while would have too low a tally.
    forget_cap_counts(change)
    caps = [cap.model_dump(exclude_none=True) for cap in change.trial.design.part(randomization).caps]
    change.record(CapsChanged(caps=caps, randomization=randomization), reason)


def forget_cap_counts(change: Change) -> None:
    """Each is counted afresh when it is next needed."""
    of_caps = tallies.c.name.startswith(CAP)
    change.tx.connection.execute(tallies.delete().where(tallies.c.trial == change.trial.id, of_caps))
