"""Sealing: every stratum's list is generated, stored encrypted and logged, all or nothing."""

import secrets

from pydantic import Field

from app.call import Call
from app.permissions import Action
from app.proof import commitments
from app.proof.events import Event
from app.randomization.lists import VALUE_WIDTH, slot_values
from app.randomization.stream import GENERATOR, new_seed
from app.refusals import WrongState
from app.text import compact_json
from app.trials.documents import write_design, write_document
from app.trials.segments import Segment, seal_segment
from app.trials.tables import lists, pages
from app.trials.trial import Change, State, changing, visiting
from app.trials.views import TrialView, describe


class SealedTrial(TrialView):
    checkpoint: str = Field(description="Give it to the auditor now. It proves that the lists came first.")


def seal(call: Call, trial_id: str) -> SealedTrial:
    with visiting(call, trial_id, Action.SEAL) as visit:
        draft = visit.trial
    draft.require(State.DRAFT)

    # The slow part takes no lock. A crash here leaves the draft as it was.
    design, seed = draft.design, draft.design.seed or new_seed()
    segments = [
        seal_segment(
            draft,
            place,
            place.name,
            0,
            slot_values(design, seed, place, design.slots_per_stratum),
            VALUE_WIDTH,
        )
        for place in design.places()
    ]

    with changing(call, trial_id, Action.SEAL) as change:
        change.trial.require(State.DRAFT)
        if change.trial.row != draft.row:
            raise WrongState("The draft was edited while it was being sealed. Read it, then seal again.")
        _commit_to_origin(change, seed)
        _store(change, segments)
    checkpoint = call.store.keyring.signer.sign(change.log.head.text)
    return SealedTrial(**dict(describe(change.trial, change.permit)), checkpoint=checkpoint)


def _commit_to_origin(change: Change, seed: str) -> None:
    """From here on the seed lies in the origin alone, which enrollment never reads."""
    tx, cipher = change.tx, change.trial.cipher
    design = change.trial.design.model_copy(update={"seed": None})
    salt = secrets.token_bytes(commitments.SALT_SIZE)
    stored = compact_json(
        {"design": design.model_dump(mode="json", exclude_none=True), "seed": seed, "generator": GENERATOR}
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


def _store(change: Change, segments: list[Segment]) -> None:
    new = {"trial": change.trial.id, "generation": 0, "used": 0}
    change.tx.insert(lists, [new | {"place": s.place.name, "size": s.slots} for s in segments])
    change.tx.insert(pages, [page for segment in segments for page in segment.pages])
    for segment in segments:
        place = segment.place
        data = {
            "list": segment.list_id,
            "site": place.site,
            "stratum": place.stratum,
            "head": segment.head.hex(),
        }
        change.record(Event.LIST_SEALED, data)
