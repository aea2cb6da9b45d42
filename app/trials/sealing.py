"""Sealing: every stratum's list is generated, stored encrypted and logged, all or nothing."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pydantic import Field

from app.audit.stamps import awaits_stamp
from app.core.context import Call
from app.core.errors import WrongState
from app.core.names import MAIN
from app.core.permissions import Action
from app.core.validation import omitted
from app.proof.events import trial_log
from app.proof.events.trials import TrialSealed
from app.storage.transaction import Transaction
from app.trials.fingerprints import keep_fingerprints
from app.trials.list_warnings import list_warnings
from app.trials.periods import add_segments, begin_period
from app.trials.trial import Change, State, StoredPeriod, Trial, idempotent_in_trial, lock_trial, read_trial
from app.trials.views import TrialView, add_list_warnings, add_stamp_warning, describe
from app.vault.periods import Period
from app.vault.sealing import Sealer, Segment, adopt_staged_pages


class SealedTrial(TrialView):
    checkpoint: str = Field(description="Give it to the auditor now. It proves that the lists came first.")
    timestamped: bool | None = omitted(
        "With timestamps on: whether the authority has stamped the sealing yet."
    )


STAMP_SECONDS = 5.0


def seal_and_await_stamp(call: Call, trial_id: str) -> SealedTrial:
    """Whoever seals then tells the sites to begin, so the reply waits a little for the timestamp."""
    view = seal(call, trial_id)
    if call.store.settings.timestamp_url:
        until = time.monotonic() + STAMP_SECONDS
        while (is_awaited := _awaits_stamp(call, trial_id)) and time.monotonic() < until:
            time.sleep(0.1)
        view.timestamped = not is_awaited
        if is_awaited:
            add_stamp_warning(view)
    return view


def _awaits_stamp(call: Call, trial_id: str) -> bool:
    with call.store.read() as tx:
        return awaits_stamp(tx, trial_log(trial_id))


@idempotent_in_trial(Action.SEAL)
def seal(call: Call, trial_id: str) -> SealedTrial:
    with read_trial(call, trial_id, Action.SEAL) as context:
        draft = context.trial
        draft.require(State.DRAFT)
        sealers = sealers_of_draft(context.tx, draft)

    # The slow part takes no lock. A crash here leaves the draft as it was.
    drawn = first_lists(draft, sealers)

    with lock_trial(call, trial_id, Action.SEAL) as change:
        change.trial.require(State.DRAFT)
        if change.trial != draft:
            raise WrongState("The draft was edited while it was being sealed. Read it, then seal again.")
        warnings = list_warnings(change.tx, draft)
        seal_draft(change, drawn)
    view = sealed_view(change)
    add_list_warnings(view, warnings)
    return view


class FirstLists(NamedTuple):
    """Those of one randomization."""

    sealer: Sealer
    segments: list[Segment]


def sealers_of_draft(tx: Transaction, draft: Trial) -> list[Sealer]:
    """One for each randomization, `main` first."""
    sealers = []
    for part in draft.design.parts.values():
        if part.allocation == "imported":
            sealers.append(Sealer.for_period(tx, Period(part, draft.edition or "", origin=None)))
        else:
            sealers.append(Sealer.for_draft(tx, part, draft.design_document))
    return sealers


def first_lists(draft: Trial, sealers: Sequence[Sealer]) -> list[FirstLists]:
    return [FirstLists(sealer, _first_segments(draft, sealer)) for sealer in sealers]


def _first_segments(draft: Trial, sealer: Sealer) -> list[Segment]:
    """Every list of a randomization: drawn now, or as uploaded, with its pages still staged."""
    design = sealer.period.design
    if design.slots_per_stratum is not None:
        return [sealer.draw(place, design.slots_per_stratum) for place in design.places()]
    if draft.staged is None:
        raise WrongState("The draft has no list yet. Upload one, then seal.", field="list")
    segments = []
    for place in design.places():
        staged = draft.staged[place.name]
        segments.append(replace(sealer.empty(place), slots=staged.slots, head=bytes.fromhex(staged.head)))
    return segments


def seal_draft(change: Change, drawn: Sequence[FirstLists]) -> None:
    """Commit to the design, the seeds and the lists, and open the trial."""
    (sealer, segments), *further = drawn
    design = change.trial.design
    commitment = sealer.store_origin(change.tx)
    event = TrialSealed(
        design=commitment.hex(),
        mode=design.mode,
        blinding=design.blinding,
        stratify_by_site=design.stratify_by_site,
        allocation=design.allocation,
    )
    entry = change.record(event)
    # From here on the seed lies in the origin alone, which enrollment never reads.
    change.set_design(design)
    period = sealer.period
    first = StoredPeriod(period.edition, "", MAIN, period.origin, "sealing", entry.time, period.edition)
    opened = replace(
        change.trial,
        periods=(first,),
        state=State.OPEN,
        sealed_at=entry.time,
        origin=sealer.period.origin,
        edition=sealer.period.edition,
        staged=None,
        staged_warnings=None,
    )
    change.update(opened)
    adopt_staged_pages(change.tx, design.id)
    add_segments(change, period, segments)
    for its_sealer, its_segments in further:
        begin_period(change, its_sealer, "sealing")
        add_segments(change, its_sealer.period, its_segments)
    keep_fingerprints(change)


def sealed_view(change: Change) -> SealedTrial:
    checkpoint = change.log.head.signed(change.tx.keyring.signer)
    return SealedTrial(**dict(describe(change.trial, change.permit)), checkpoint=checkpoint)
