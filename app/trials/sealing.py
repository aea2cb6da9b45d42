"""Sealing: every stratum's list is generated, stored encrypted and logged, all or nothing."""

from collections.abc import Sequence
from dataclasses import replace

from pydantic import Field

from app.core.context import Call
from app.core.errors import WrongState
from app.core.names import MAIN
from app.core.permissions import Action
from app.proof.events.trials import TrialSealed
from app.storage.transaction import Transaction
from app.trials.fingerprints import keep_fingerprints
from app.trials.periods import add_segments
from app.trials.trial import Change, State, StoredPeriod, Trial, idempotent_in_trial, lock_trial, read_trial
from app.trials.views import TrialView, describe
from app.vault.periods import Period
from app.vault.sealing import Sealer, Segment, adopt_staged_pages


class SealedTrial(TrialView):
    checkpoint: str = Field(description="Give it to the auditor now. It proves that the lists came first.")


@idempotent_in_trial(Action.SEAL)
def seal(call: Call, trial_id: str) -> SealedTrial:
    with read_trial(call, trial_id, Action.SEAL) as context:
        draft = context.trial
        draft.require(State.DRAFT)
        sealer = sealer_of_draft(context.tx, draft)

    # The slow part takes no lock. A crash here leaves the draft as it was.
    segments = first_segments(draft, sealer)

    with lock_trial(call, trial_id, Action.SEAL) as change:
        change.trial.require(State.DRAFT)
        if change.trial != draft:
            raise WrongState("The draft was edited while it was being sealed. Read it, then seal again.")
        seal_draft(change, sealer, segments)
    return sealed_view(change)


def sealer_of_draft(tx: Transaction, draft: Trial) -> Sealer:
    if draft.design.allocation == "imported":
        return Sealer.for_period(tx, Period(draft.design, draft.edition or "", origin=None))
    return Sealer.for_draft(tx, draft.design, draft.design_document)


def first_segments(draft: Trial, sealer: Sealer) -> list[Segment]:
    """Every list of a draft: drawn now, or as uploaded, with its pages still staged."""
    design = draft.design
    if design.slots_per_stratum is not None:
        return [sealer.draw(place, design.slots_per_stratum) for place in design.places()]
    if draft.staged is None:
        raise WrongState("The draft has no list yet. Upload one, then seal.", field="list")
    segments = []
    for place in design.places():
        staged = draft.staged[place.name]
        segments.append(replace(sealer.empty(place), slots=staged.slots, head=bytes.fromhex(staged.head)))
    return segments


def seal_draft(change: Change, sealer: Sealer, segments: Sequence[Segment]) -> None:
    """Commit to the design, the seed and the lists, and open the trial."""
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
    )
    change.update(opened)
    adopt_staged_pages(change.tx, design.id)
    add_segments(change, period, segments)
    keep_fingerprints(change)


def sealed_view(change: Change) -> SealedTrial:
    checkpoint = change.log.head.signed(change.tx.keyring.signer)
    return SealedTrial(**dict(describe(change.trial, change.permit)), checkpoint=checkpoint)
