"""Amending a sealed trial. A change that the live lists cannot serve retires them, and seals a new period."""

import json
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from app.audit.log import read_head
from app.audit.reader import LogReader
from app.audit.tables import entries
from app.core.context import Call
from app.core.errors import DataDamaged, InvalidDesign, InvalidRequest, NeedsNewLists, WrongState
from app.core.names import MAIN
from app.core.pagination import Page, page_after
from app.core.permissions import Action, Sight
from app.core.text import counted, fold, listed, quoted
from app.core.validation import Flag, Line50, Model, Reason, omitted
from app.design.changes import FIXED, Difference, differences, needs_new_lists
from app.design.design import Design
from app.design.warnings import design_warnings
from app.proof.events import trial_log
from app.proof.events.trials import Cause, LevelAdded, SiteAdded, TrialAmended, change_in_words
from app.trials import periods
from app.trials.additions import log_caps, with_fields
from app.trials.drafts import fingerprint
from app.trials.tables import AmendmentRow, amendments
from app.trials.trial import (
    RUNNING,
    Change,
    FormerArm,
    Trial,
    TrialContext,
    idempotent_in_trial,
    lock_trial,
    read_trial,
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


class Amendment(Proposal):
    reason: Reason


class Effect(BaseModel):
    """What an amendment does, or would do."""

    new_period: bool
    changes: list[str] = Field(description="In plain words.")
    summary: str = Field(description="What becomes of the lists.")
    lists_retired: int
    slots_retired: int = Field(description="The unused slots of those lists.")
    warnings: list[str]


class Amended(Effect):
    checkpoint: str = Field(description="Give it to the auditor. It proves that any new lists came first.")


class PastAmendment(BaseModel):
    entry: int
    amended_at: str
    amended_by: str
    randomization: str
    new_period: bool
    changes: list[dict[str, Any]] = Field(
        description="Each `field`, with `old` and `new` unless it is secret."
    )
    sentence: str
    reason: str | None = omitted("Left out where it is withheld or redacted.")


@dataclass(frozen=True)
class _Plan:
    design: Design
    seed: str | None
    randomization: str
    differences: list[Difference]
    needs_new_lists: bool
    effect: Effect


def check(call: Call, trial_id: str, proposal: Proposal) -> Effect:
    with read_trial(call, trial_id, Action.AMEND) as context:
        return _plan(context, proposal).effect


@idempotent_in_trial(Action.AMEND)
def amend(call: Call, trial_id: str, amendment: Amendment, shown: str | None = None) -> Amended:
    """With `shown`, a fingerprint, it refuses if the design is no longer the one that the caller saw.

    It is one transaction under the trial's lock, so no enrollment sees half of it.
    """
    with lock_trial(call, trial_id, Action.AMEND) as change:
        before = change.trial.design
        if shown not in (None, fingerprint(before)):
            raise WrongState("The design was changed after you opened it. Open it again, and redo your edit.")
        plan = _plan(change, amendment)
        if plan.needs_new_lists and not amendment.retire_lists:
            raise NeedsNewLists(f"The live lists cannot serve this change. {plan.effect.summary}")

        _log_amendment(change, plan, amendment.reason)
        retired = periods.retire_lists(change, plan.randomization) if plan.effect.new_period else None
        change.update(replace(change.trial, former_arms=_former_arms(change.trial, plan.design)))
        change.set_design(plan.design)
        if retired:
            cause: Cause = "amendment" if plan.needs_new_lists else "leak"
            periods.seal_period(change, plan.randomization, cause, retired, plan.seed)
        else:
            _log_additions(change, before)
        periods.seal_missing_lists(change)
        if plan.design.caps != before.caps:
            log_caps(change)
    return Amended(**dict(plan.effect), checkpoint=change.log.head.signed(change.tx.keyring.signer))


def _plan(context: TrialContext, proposal: Proposal) -> _Plan:
    trial = context.trial
    trial.require(*RUNNING)
    name = proposal.randomization
    if name not in trial.design.randomization_names:
        raise InvalidRequest(f"The trial has no randomization {quoted(name)}.", field="randomization")
    seeded = with_fields(trial.design, proposal.changes)
    design = seeded.model_copy(update={"seed": None})
    _check_allowed(trial, design)

    found = differences(trial.design, design)
    must_retire = needs_new_lists(trial.design.part(name), design.part(name)) or seeded.seed is not None
    new_period = must_retire or proposal.retire_lists
    if not found and not new_period:
        raise InvalidRequest("The design is as these changes ask already, so there is nothing to amend.")
    part = design.part(name)
    if new_period:
        periods.require_room(
            periods.live_slots(context, but=name) + part.list_count * (part.slots_per_stratum or 0)
        )

    live = periods.live_period(context, name)
    unused = sum(row["size"] - row["used"] for row in live.rows.values())
    effect = Effect(
        new_period=new_period,
        changes=[change_in_words(difference.in_full()) for difference in found],
        summary=_summary(live.list_count, unused, part) if new_period else "No list is retired.",
        lists_retired=live.list_count if new_period else 0,
        slots_retired=unused if new_period else 0,
        warnings=design_warnings(part),
    )
    return _Plan(design, seeded.seed, name, found, must_retire, effect)


def _summary(lists: int, unused: int, design: Design) -> str:
    retired = f"This retires {counted(lists, 'list')} with {counted(unused, 'unused slot')}"
    if design.allocation == "imported":
        return f"{retired}. Nobody can be enrolled until a new file is imported."
    return f"{retired}, and seals {counted(design.list_count, 'new list')}."


def _check_allowed(trial: Trial, design: Design) -> None:
    for field in FIXED:
        if getattr(design, field) != getattr(trial.design, field):
            raise InvalidDesign(f"A sealed trial's `{field}` never changes.", field=field)
    kept_sites = {site.code for site in design.sites}
    if removed := [site.code for site in trial.design.sites if site.code not in kept_sites]:
        cause = f"A site can be stopped, but never removed or given another code: {listed(removed)}."
        raise InvalidDesign(cause, field="sites")
    if trial.design.kits and not design.kits:
        raise InvalidDesign("A trial that has kits keeps them.", field="kits")
    open_codes = {arm.code for arm in trial.design.arms}
    for arm in design.arms:
        for word in (arm.code, arm.label):
            owner = trial.find_arm(word)
            if owner and owner.code != arm.code:
                cause = f"{quoted(word)} has meant the arm {owner.code}, so no other arm may be called that."
                raise InvalidDesign(cause, field="arms")
        is_reopened = arm.code in trial.arms and arm.code not in open_codes
        if is_reopened and fold(arm.label) not in map(fold, trial.names_of(arm.code)):
            cause = (
                f"The code {arm.code} is the closed arm {quoted(trial.arm(arm.code).label)}. Use a new code."
            )
            raise InvalidDesign(cause, field="arms")


def _log_amendment(change: Change, plan: _Plan, reason: str) -> None:
    event = TrialAmended(
        changes=[difference.as_logged() for difference in plan.differences],
        new_period=plan.effect.new_period,
        randomization=plan.randomization,
    )
    # The reason for a new method may well name it, so the auditor reads that after the release.
    is_secret = any(difference.is_secret for difference in plan.differences)
    entry = change.record(event, reason, unblinds=is_secret)
    change.tx.insert(amendments, [AmendmentRow(trial=change.trial.id, seq=entry.seq, entry_hash=entry.hash)])
    change.update(replace(change.trial, amended=entry.seq))


def _former_arms(trial: Trial, design: Design) -> tuple[FormerArm, ...]:
    """Those that the trial has, and the names that this design no longer uses."""
    former = list(trial.former_arms)
    for name in trial.design.randomization_names:
        in_use = {(arm.code, arm.label) for arm in design.part(name).arms}
        for arm in trial.design.part(name).arms:
            if (arm.code, arm.label) not in in_use:
                former.append(FormerArm(arm.code, arm.label, name))
    return tuple(former)


def _log_additions(change: Change, before: Design) -> None:
    """Log the sites and levels that the live lists have gained, which the verifier then expects lists for."""
    design = change.trial.design
    old_sites = {site.code for site in before.sites}
    for site in design.sites:
        if site.code not in old_sites:
            change.record(SiteAdded(site=site.code))
    for old, new in zip(before.factors, design.factors, strict=True):
        for level in new.levels:
            if level not in old.levels:
                change.record(LevelAdded(factor=new.name, level=level))


def list_amendments(call: Call, trial_id: str, cursor: str | None) -> Page[PastAmendment]:
    """Oldest first, from the log's own entries."""
    log = trial_log(trial_id)
    with read_trial(call, trial_id, Action.LIST_AMENDMENTS) as context:
        rows = context.tx.find(amendments, trial=trial_id)
        stored = context.tx.find(entries, log=log, seq=[row["seq"] for row in rows])
        reads_all = context.sees(Sight.METHOD) or context.sees(Sight.UNBLINDING_NOTES)
        reader = LogReader(call.store, read_head(context.tx, log), unblinded=reads_all)
    lines = {entry["seq"]: entry["line"] for entry in stored}
    items = []
    for row in rows:
        line = lines.get(row["seq"])
        if not isinstance(line, bytes) or sha256(line).digest() != row["entry_hash"]:
            raise DataDamaged("The log entry of an amendment fails its check.")
        entry = reader.with_note(json.loads(line))
        event = TrialAmended.model_validate(entry["data"])
        past = PastAmendment(
            **dict(event),
            entry=entry["seq"],
            amended_at=entry["time"],
            amended_by=entry["actor"]["name"],
            sentence=event.sentence(),
            reason=entry.get("text"),
        )
        items.append(past)
    return page_after(items, lambda item: f"{item.entry:012d}", cursor)
