"""Amending a sealed trial. A change that the live lists cannot serve retires them, and seals a new period."""

import json
from dataclasses import replace
from hashlib import sha256
from typing import Any

from pydantic import BaseModel, Field

from app.audit.log import read_head
from app.audit.reader import LogReader
from app.audit.tables import entries
from app.core.context import Call
from app.core.errors import DataDamaged, NeedsNewLists, WrongState
from app.core.pagination import Page, page_after
from app.core.permissions import Action, Sight
from app.core.validation import Reason, omitted
from app.design.design import Design
from app.proof.events import trial_log
from app.proof.events.trials import LevelAdded, TrialAmended
from app.trials import periods, proposals
from app.trials.additions import log_caps, log_site
from app.trials.drafts import fingerprint
from app.trials.proposals import Effect, Plan, Proposal
from app.trials.tables import AmendmentRow, amendments
from app.trials.trial import (
    Change,
    FormerArm,
    Trial,
    idempotent_in_trial,
    lock_trial,
    read_trial,
)
from app.trials.views import still_sees_the_method


class Amendment(Proposal):
    reason: Reason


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


def check(call: Call, trial_id: str, proposal: Proposal) -> Effect:
    with read_trial(call, trial_id, Action.AMEND_SITES) as context:
        return proposals.plan(context, proposal).effect


@idempotent_in_trial(Action.AMEND_SITES, still_sees_the_method)
def amend(call: Call, trial_id: str, amendment: Amendment, shown: str | None = None) -> Amended:
    """With `shown`, a fingerprint, it refuses if the design is no longer the one that the caller saw.

    It is one transaction under the trial's lock, so no enrollment sees half of it.
    """
    with lock_trial(call, trial_id, Action.AMEND_SITES) as change:
        before = change.trial.design
        if shown not in (None, fingerprint(before)):
            raise WrongState("The design was changed after you opened it. Open it again, and redo your edit.")
        plan = proposals.plan(change, amendment)
        if plan.renewed and not amendment.retire_lists:
            raise NeedsNewLists(f"The live lists cannot serve this change. {plan.effect.summary}")

        _log_amendment(change, plan, amendment.reason)
        retired = {name: periods.retire_lists(change, name) for name in plan.renewed}
        change.update(replace(change.trial, former_arms=_former_arms(change.trial, plan.design)))
        change.set_design(plan.design)
        _log_additions(change, before, plan)
        for name, cause in plan.renewed.items():
            periods.seal_period(change, name, cause, retired[name], plan.seed_of(name))
        for name in plan.added:
            periods.seal_period(change, name, "sealing", None, plan.seed_of(name))
        periods.seal_missing_lists(change)
        for name, part in before.parts.items():
            if plan.design.parts[name].caps != part.caps:
                log_caps(change, name)
    return Amended(**dict(plan.effect), checkpoint=change.log.head.signed(change.tx.keyring.signer))


def _log_amendment(change: Change, plan: Plan, reason: str) -> None:
    """One entry has the changes.

    Each further randomization that gets a new period has an entry of its own.
    """
    first, *others = plan.renewed or [plan.randomization]
    changes = [difference.as_logged() for difference in plan.differences]
    events = [TrialAmended(changes=changes, new_period=bool(plan.renewed), randomization=first)]
    for name in others:
        events.append(
            TrialAmended(
                changes=[{"field": f"the randomization {name}"}], new_period=True, randomization=name
            )
        )
    # The reason for a new method may well name it, so the auditor reads that after the release.
    is_secret = bool(plan.added) or any(difference.is_secret for difference in plan.differences)
    for event in events:
        entry = change.record(event, reason, unblinds=is_secret)
        change.tx.insert(
            amendments, [AmendmentRow(trial=change.trial.id, seq=entry.seq, entry_hash=entry.hash)]
        )
        change.update(replace(change.trial, amended=entry.seq))


def _former_arms(trial: Trial, design: Design) -> tuple[FormerArm, ...]:
    """Those that the trial has, and the names that this design no longer uses."""
    former = list(trial.former_arms)
    for name, part in trial.design.parts.items():
        in_use = {(arm.code, arm.label) for arm in design.parts[name].arms}
        for arm in part.arms:
            if (arm.code, arm.label) not in in_use:
                former.append(FormerArm(arm.code, arm.label, name))
    return tuple(former)


def _log_additions(change: Change, before: Design, plan: Plan) -> None:
    """Log the sites and levels that the live lists have gained, which the verifier then expects lists for."""
    staying = [name for name in before.parts if name not in plan.renewed]
    if not staying:
        return
    for site in plan.design.sites:
        log_site(change, before.sites_by_code.get(site.code), site)
    for name in staying:
        for old, new in zip(before.parts[name].factors, plan.design.parts[name].factors, strict=True):
            for level in new.levels:
                if level not in old.levels:
                    change.record(LevelAdded(factor=new.name, level=level, randomization=name))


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
