"""What a proposed amendment would do, and whether it is allowed. Nothing here changes anything."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from app.core.errors import Forbidden, InvalidDesign, InvalidRequest
from app.core.names import MAIN
from app.core.permissions import Action, Sight
from app.core.text import counted, fold, listed, quoted
from app.core.validation import Flag, Line50, Model, Reason
from app.design.changes import FIXED, Difference, differences, needs_new_lists
from app.design.design import Design, Part
from app.design.elements import Site
from app.design.lists import seed_of_randomization
from app.design.warnings import design_warnings
from app.proof.events.trials import Cause, change_in_words
from app.trials import periods
from app.trials.additions import with_fields
from app.trials.blind_roles import require_nobody_blind
from app.trials.trial import RUNNING, Trial, TrialContext

FOR_MANAGERS = (
    "A manager may add sites, and amend their names and time zones and the contacts. Ask the statistician."
)


class Proposal(Model):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"reason": "Protocol version 2", "changes": {"title": "A new title"}}]
        }
    )

    reason: Reason | None = None
    changes: dict[str, Any] = Field(
        default_factory=dict, description="Whole fields of the design, to replace. Null resets one."
    )
    retire_lists: Flag = Field(False, description="Retire the live lists, and seal a new period.")
    randomization: Line50 = MAIN


class Effect(BaseModel):
    """What an amendment does, or would do."""

    new_period: bool
    changes: list[str] = Field(description="In plain words.")
    summary: str = Field(description="What becomes of the lists.")
    lists_retired: int
    slots_retired: int = Field(description="The unused slots of those lists.")
    warnings: list[str]


@dataclass(frozen=True)
class Plan:
    design: Design
    seed: str | None
    randomization: str
    differences: list[Difference]
    # The randomizations that get a new period, and why.
    renewed: dict[str, Cause]
    added: list[str]
    effect: Effect

    def seed_of(self, name: str) -> str | None:
        """The seed that was chosen for a new period, in test mode."""
        if self.seed is None or name == self.randomization:
            return self.seed
        return seed_of_randomization(self.seed, name) if name != MAIN else None


def plan(context: TrialContext, proposal: Proposal) -> Plan:
    trial = context.trial
    trial.require(*RUNNING)
    old = trial.design
    is_manager = not context.permit.caller.may(Action.AMEND, trial.id)
    if is_manager and (proposal.retire_lists or not proposal.changes.keys() <= {"sites", "contacts"}):
        raise Forbidden(FOR_MANAGERS)
    named = old.part(proposal.randomization).name
    seeded = with_fields(old, proposal.changes, named)
    design = seeded.model_copy(update={"seed": None})
    if is_manager and any(
        _settings_of(site) != _settings_of(design.sites_by_code.get(site.code, site)) for site in old.sites
    ):
        raise Forbidden(FOR_MANAGERS)
    _check_allowed(trial, design)
    require_nobody_blind(context.tx, design)

    found = differences(old, design)
    added = [name for name in design.parts if name not in old.parts]
    renewed: dict[str, Cause] = {
        name: "amendment" for name, part in old.parts.items() if needs_new_lists(part, design.parts[name])
    }
    if not renewed and seeded.seed is not None and not added:
        renewed[named] = "amendment"
    if not renewed and proposal.retire_lists:
        renewed[named] = "leak"
    if not found and not renewed:
        raise InvalidRequest("The design is as these changes ask already, so there is nothing to amend.")
    sealed = [design.parts[name] for name in [*renewed, *added]]
    if sealed:
        new_slots = sum(part.list_count * (part.slots_per_stratum or 0) for part in sealed)
        periods.require_room(periods.live_slots(context, but=renewed) + new_slots)

    ending = [periods.live_period(context, name) for name in renewed]
    lists = sum(live.list_count for live in ending)
    unused = sum(row["size"] - row["used"] for live in ending for row in live.rows.values())
    summary = _summary(lists, unused, sealed) if renewed else "No list is retired."
    if renewed and design.randomizations:
        summary = f"In {listed(renewed)}: {summary}"
    if any(_needs_first_orders(part, design.parts[name]) for name, part in old.parts.items()):
        summary += (
            " Have the pharmacist send each site a first order now: it may not enroll until that arrives."
        )
    effect = Effect(
        new_period=bool(renewed),
        changes=[change_in_words(difference.in_full()) for difference in found],
        summary=summary,
        lists_retired=lists,
        slots_retired=unused,
        warnings=design_warnings(design, design.planned_size) if context.sees(Sight.METHOD) else [],
    )
    return Plan(design, seeded.seed, named, found, renewed, added, effect)


def _settings_of(site: Site) -> object:
    """What bears on its participants' arms."""
    return site.levels, site.unavailable_arms


def _needs_first_orders(old: Part, new: Part) -> bool:
    if not (new.kits and new.kits.resupply):
        return False
    before = old.kits.resupply if old.kits else None
    has_new_arm = not new.arms_by_code.keys() <= old.arms_by_code.keys()
    return before is None or has_new_arm or before.floor < new.kits.resupply.floor


def _summary(lists: int, unused: int, sealed: list[Part]) -> str:
    retired = f"This retires {counted(lists, 'list')} with {counted(unused, 'unused slot')}"
    if any(part.allocation == "imported" for part in sealed):
        return f"{retired}. Nobody can be enrolled until a new file is imported."
    return f"{retired}, and seals {counted(sum(part.list_count for part in sealed), 'new list')}."


def _check_allowed(trial: Trial, design: Design) -> None:
    for field in FIXED:
        if getattr(design, field) != getattr(trial.design, field):
            raise InvalidDesign(f"A sealed trial's `{field}` never changes.", field=field)
    kept_sites = {site.code for site in design.sites}
    if removed := [site.code for site in trial.design.sites if site.code not in kept_sites]:
        cause = f"A site can be stopped, but never removed or given another code: {listed(removed)}."
        raise InvalidDesign(cause, field="sites")
    for name, old in trial.design.parts.items():
        if name not in design.parts:
            cause = f"A randomization is never removed or renamed: {name}. To stop it, give it a cap of 0."
            raise InvalidDesign(cause, field="randomizations")
        if design.parts[name].blinding != old.blinding:
            raise InvalidDesign(f"The blinding of {name} never changes.", field="blinding")
        if old.kits and not design.parts[name].kits:
            raise InvalidDesign("A trial that has kits keeps them.", field="kits")
    for part in design.parts.values():
        _check_arms(trial, part)


def _check_arms(trial: Trial, part: Part) -> None:
    """A code keeps its meaning for ever. Two randomizations may each have an arm of one name."""
    own = trial.arms_of(part.name)
    open_codes = {code for old in trial.design.parts.values() for code in old.arms_by_code}
    for arm in part.arms:
        owners = {arm.code: trial.find_arm(arm.code), arm.label: trial.find_arm(arm.label, part.name)}
        for word, owner in owners.items():
            if owner and (owner.code != arm.code or owner.code not in own):
                cause = f"{quoted(word)} has meant the arm {owner.code}, so no other arm may be called that."
                raise InvalidDesign(cause, field="arms")
        is_reopened = arm.code in own and arm.code not in open_codes
        if is_reopened and fold(arm.label) not in map(fold, trial.names_of(arm.code)):
            cause = (
                f"The code {arm.code} is the closed arm {quoted(trial.arm(arm.code).label)}. Use a new code."
            )
            raise InvalidDesign(cause, field="arms")
