"""Recording a mistake, and replacing a kit. Neither undoes anything, and neither shows an arm."""

from typing import Any, Self

from pydantic import BaseModel, Field, model_validator

from app.core.context import Call
from app.core.errors import InvalidRequest, ParticipantConflict, WrongState
from app.core.permissions import Action
from app.core.text import fold
from app.core.validation import InvalidField, Line40, Line100, Reasoned
from app.design.design import Part
from app.design.elements import Factor, Stratum
from app.enrollment import history
from app.enrollment.admission import check_id
from app.enrollment.history import Corrected, Correction, Kind, as_corrected, histories
from app.enrollment.kit_receipts import kit_receipt
from app.enrollment.lookup import numbered, person_with_id
from app.enrollment.models import Levels
from app.enrollment.stored import Enrollment, assignments_of
from app.enrollment.tables import AliasRow, aliases
from app.kits.stock import Stock
from app.proof.events.enrollments import EnrollmentCorrected, KitReplaced
from app.trials.trial import Change, TrialContext, idempotent_in_trial, lock_trial, read_trial

# These are recorded for each of a person's assignments.
ABOUT_THE_PERSON = ("participant", "withdrawn")
CARRIES = {"stratum": "stratum", "participant": "participant", "duplicate": "duplicate_of"}


class NewCorrection(Reasoned):
    kind: Kind
    stratum: Levels | None = Field(None, description="For the kind `stratum`: the right one, whole.")
    participant: Line100 | None = Field(None, description="For the kind `participant`: the right id.")
    duplicate_of: Line100 | None = Field(None, description="For the kind `duplicate`: the person's other id.")

    @model_validator(mode="after")
    def _carries_its_own_field(self) -> Self:
        for kind, field in CARRIES.items():
            is_given = getattr(self, field) is not None
            if kind == self.kind and not is_given:
                raise InvalidField(f"The kind {self.kind} needs `{field}`", code="needed", path=(field,))
            if kind != self.kind and is_given:
                raise InvalidField(
                    f"The kind {self.kind} takes no `{field}`", code="not_allowed", path=(field,)
                )
        return self


class KitReplacement(Reasoned):
    kit: Line40 = Field(description="The kit to replace. Naming it makes the call safe to repeat.")


class History(BaseModel):
    """An enrollment as entered and as corrected, with no arm."""

    participant: str
    number: str
    site: str
    stratum: Stratum
    corrections: list[Correction]
    corrected: Corrected


class ReplacedKit(BaseModel):
    participant: str
    number: str
    kit: str = Field(description="The new kit, of the same arm.")
    receipt: str | None = Field(
        description="Keep it: it proves this kit. Null for a replacement of format 1."
    )


def _still_at_its_site(change: Change, reply: tuple[History | ReplacedKit, bool]) -> None:
    numbered(change, reply[0].number)


@idempotent_in_trial(Action.CORRECT, _still_at_its_site)
def correct(call: Call, trial_id: str, number: str, new: NewCorrection) -> tuple[History, bool]:
    """Also says whether it is new. What holds already is not recorded again, so a retry is safe."""
    with lock_trial(call, trial_id, Action.CORRECT) as change:
        enrollment = numbered(change, number)
        past = histories(change.tx, change.trial, [enrollment])[enrollment.number]
        fields = _checked(change, enrollment, new)
        correction = Correction(
            kind=new.kind, recorded_at=change.tx.now(), recorded_by=call.caller.name, **fields
        )
        is_new = as_corrected(enrollment, [*past, correction]) != as_corrected(enrollment, past)
        if is_new:
            _record(change, enrollment, correction, new.reason)
            past.append(correction)
            if new.kind in ABOUT_THE_PERSON:
                for other in assignments_of(change.tx, change.trial, enrollment.person):
                    if other.number != enrollment.number:
                        _record(change, other, correction, new.reason)
        elif not any(earlier.kind == new.kind for earlier in past):
            raise InvalidRequest(f"That is the {new.kind} that was entered, so there is nothing to correct.")
    now = as_corrected(enrollment, past)
    return History(
        **enrollment.named, stratum=enrollment.record.stratum, corrections=past, corrected=now
    ), is_new


def _record(change: Change, enrollment: Enrollment, correction: Correction, reason: str) -> None:
    event = EnrollmentCorrected(
        **enrollment.named,
        kind=correction.kind,
        new_stratum=correction.stratum,
        new_participant=correction.participant,
        duplicate_of=correction.duplicate_of,
    )
    entry = change.record(event, reason)
    history.append(change, enrollment.number, entry.seq, correction)


def _owner(change: Change, participant: str) -> str | None:
    """The person who has or had this id, at any site."""
    person = person_with_id(change, participant)
    return person if assignments_of(change.tx, change.trial, person) else None


def design_of(context: TrialContext, enrollment: Enrollment) -> Part:
    """The design in which an enrollment's stratum can be corrected."""
    design = enrollment.record.design(context.tx, context.trial)
    if design is None or [factor.name for factor in design.factors] != list(enrollment.record.stratum):
        raise WrongState(
            "Its factors were lost in a restore. Ask the statistician to make that amendment again."
        )
    return design


def factors_of(call: Call, trial_id: str, number: str) -> tuple[Factor, ...]:
    """The factors that a correction of an enrollment's stratum asks for."""
    with read_trial(call, trial_id, Action.CORRECT) as context:
        record = numbered(context, number).record
        design = record.design(context.tx, context.trial)
    return design.own_factors if design else ()


def _checked(change: Change, enrollment: Enrollment, new: NewCorrection) -> dict[str, Any]:
    if new.stratum is not None:
        design = design_of(change, enrollment)
        known = design.fixed_levels(design.site(enrollment.record.site))
        known |= {
            factor.name: enrollment.record.stratum[factor.name]
            for factor in design.factors
            if factor not in design.own_factors
        }
        return {"stratum": design.stratum(new.stratum, known)}
    if new.duplicate_of is not None:
        if _owner(change, new.duplicate_of) in (None, enrollment.person):
            raise InvalidRequest(
                "`duplicate_of` must be the id of another enrolled participant.", field="duplicate_of"
            )
        return {"duplicate_of": new.duplicate_of}
    if new.participant is not None:
        check_id(change.trial.design, new.participant)
        owner = _owner(change, new.participant)
        if owner is None:
            row = AliasRow(
                trial=change.trial.id, participant_key=fold(new.participant), number=enrollment.number
            )
            change.tx.insert(aliases, [row])
        elif owner != enrollment.person:
            raise ParticipantConflict("That id is another enrollment's. For one person, record a duplicate.")
        return {"participant": new.participant}
    return {}


@idempotent_in_trial(Action.REPLACE_KIT, _still_at_its_site)
def replace_kit(call: Call, trial_id: str, number: str, request: KitReplacement) -> tuple[ReplacedKit, bool]:
    with lock_trial(call, trial_id, Action.REPLACE_KIT) as change:
        enrollment = numbered(change, number)
        past = histories(change.tx, change.trial, [enrollment])[enrollment.number]
        replacements = [correction for correction in past if correction.kit]
        first_kit = enrollment.record.outcome.kit
        if first_kit is None:
            raise WrongState("This participant was given no kit.")
        kits = [fold(first_kit), *(fold(correction.kit or "") for correction in replacements)]
        if fold(request.kit) not in kits:
            raise InvalidRequest("That kit was not given to this participant.", field="kit")
        position = kits.index(fold(request.kit))
        is_new = position == len(replacements)
        if is_new:
            replacements.append(_dispense_again(change, enrollment, request.reason))
    given = replacements[position]
    reply = ReplacedKit(
        participant=enrollment.participant,
        number=enrollment.number,
        kit=given.kit or "",
        receipt=given.receipt,
    )
    return reply, is_new


def _dispense_again(change: Change, enrollment: Enrollment, reason: str) -> Correction:
    record = enrollment.record
    stock = Stock(change.tx, change.trial)
    # Every arm that they could have is checked: a refusal for their own alone would unblind them.
    possible = record.possible_arms(change.tx, change.trial)
    part = change.trial.design.parts.get(record.randomization)
    if not (part and part.kits) or any(record.means_otherwise(change.trial, code) for code in possible):
        raise WrongState(
            "This assignment's design was lost in a restore, so no kit here is known to be of its arm."
        )
    record = record.respelled(change.trial)
    stock.require_reserve(record.site, part, possible)
    kit = stock.draw(record.site, record.outcome.arm)
    entry = change.record(KitReplaced(**enrollment.named), reason, unblinds=True)
    stock.spend(record.site, [kit], "dispensed", entry.seq, enrollment.number)
    stock.save()
    correction = Correction(
        kind="kit",
        recorded_at=entry.time,
        recorded_by=change.permit.caller.name,
        kit=kit,
        receipt=kit_receipt(change, enrollment, entry, record.site, [kit]),
    )
    history.append(change, enrollment.number, entry.seq, correction)
    return correction
