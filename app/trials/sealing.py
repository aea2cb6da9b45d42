"""Sealing: every stratum's list is generated, stored encrypted and logged, all or nothing."""

import secrets
from dataclasses import replace

from pydantic import Field

from app.core.context import Call
from app.core.errors import WrongState
from app.core.permissions import Action
from app.core.text import compact_json
from app.design.stream import GENERATOR, new_seed
from app.proof import commitments
from app.proof.events import Event
from app.trials.documents import write_design, write_document
from app.trials.imports import adopt_pages, staged_segments
from app.trials.segments import generate_segment, store_segments
from app.trials.trial import Change, State, lock_trial, read_trial
from app.trials.views import TrialView, describe


class SealedTrial(TrialView):
    checkpoint: str = Field(description="Give it to the auditor now. It proves that the lists came first.")


def seal(call: Call, trial_id: str) -> SealedTrial:
    with read_trial(call, trial_id, Action.SEAL) as context:
        draft = context.trial
    draft.require(State.DRAFT)

    # The slow part takes no lock. A crash here leaves the draft as it was.
    design, slots = draft.design, draft.design.slots_per_stratum
    if slots is None:
        seed, edition, segments = None, draft.row["edition"], staged_segments(draft)
    else:
        seed, edition = design.seed or new_seed(), secrets.token_hex(16)
        sealing = replace(draft, row=draft.row | {"edition": edition})
        segments = [generate_segment(sealing, seed, place, slots) for place in design.places()]

    with lock_trial(call, trial_id, Action.SEAL) as change:
        change.trial.require(State.DRAFT)
        if change.trial.row != draft.row:
            raise WrongState("The draft was edited while it was being sealed. Read it, then seal again.")
        _commit_to_origin(change, seed)
        change.update(edition=edition)
        adopt_pages(change)
        store_segments(change, segments)
    checkpoint = call.store.keyring.signer.sign(change.log.head.text)
    return SealedTrial(**dict(describe(change.trial, change.permit)), checkpoint=checkpoint)


def _commit_to_origin(change: Change, seed: str | None) -> None:
    """From here on the seed lies in the origin alone, which enrollment never reads."""
    tx, cipher = change.tx, change.trial.cipher
    design = change.trial.design.model_copy(update={"seed": None})
    salt = secrets.token_bytes(commitments.SALT_SIZE)
    stored = compact_json(
        {
            "design": design.model_dump(mode="json", exclude_none=True),
            "seed": seed,
            "generator": seed and GENERATOR,
        }
    )
    data = {
        "design": commitments.design(salt, stored).hex(),
        "mode": design.mode,
        "blinding": design.blinding,
        "stratify_by_site": design.stratify_by_site,
        "allocation": design.allocation,
    }
    change.update(
        state=State.OPEN.value,
        design=write_design(tx, cipher, design),
        origin=write_document(tx, cipher, design, salt + stored),
        sealed_at=change.record(Event.TRIAL_SEALED, data).time,
    )
