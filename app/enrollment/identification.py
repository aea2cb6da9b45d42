"""Whom a doctor means, before any arm is shown."""

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.permissions import Action
from app.enrollment.lookup import meant_by
from app.enrollment.marks import marks_of, unblinded_at
from app.enrollment.stored import Enrollment
from app.enrollment.unrecorded_kits import unrecorded_kit
from app.kits.kit import spellings
from app.kits.stock import Stock
from app.trials.trial import read_trial


class Candidate(BaseModel):
    """Whom an id, number, kit or code could mean, to check before unblinding. It holds no arm."""

    participant: str | None = Field(description="Null for a kit that no record names.")
    entered_as: str | None = None
    number: str | None = None
    site: str
    enrolled_at: str | None = None
    kits: list[str]
    marks: list[str] = []


def identify(call: Call, trial_id: str, text: str) -> list[Candidate]:
    with read_trial(call, trial_id, Action.UNBLIND) as context:
        found = meant_by(context, text)
        unblinded = unblinded_at(context, found)
        candidates = [_candidate(enrollment, enrollment.number in unblinded) for enrollment in found]
        stock = Stock(context.tx, context.trial)
        for code in spellings(text):
            if placed := unrecorded_kit(stock, context, code):
                candidates.append(Candidate(participant=None, site=placed.site, kits=[placed.kit.code]))
    return candidates


def _candidate(enrollment: Enrollment, is_unblinded: bool) -> Candidate:
    return Candidate(
        participant=enrollment.now.participant,
        entered_as=enrollment.entered_as,
        number=enrollment.number,
        site=enrollment.site,
        enrolled_at=enrollment.record.enrolled_at,
        kits=list(dict.fromkeys(enrollment.own_kits)),
        marks=marks_of(enrollment, is_unblinded),
    )
