"""Recording a mistake, and replacing a kit. Neither undoes anything, and neither shows an arm."""

from typing import Any, Self

from pydantic import BaseModel, Field, model_validator

from app.core.context import Call
from app.core.errors import InvalidRequest, ParticipantConflict, WrongState
from app.core.permissions import Action
from app.core.text import fold
from app.core.validation import InvalidField, Line40, Line100, Reasoned
from app.design.design import Design, Factor, Stratum
from app.enrollment import history
from app.enrollment.admission import check_id
from app.enrollment.history import Corrected, Correction, Kind, as_corrected, histories
from app.enrollment.kit_receipts import kit_receipt
from app.enrollment.lookup import numbered
from app.enrollment.models import Levels
from app.enrollment.records import Enrollment
from app.enrollment.tables import AliasRow, aliases, enrollments
from app.kits.stock import Stock
from app.proof.events.enrollments import EnrollmentCorrected, KitReplaced
from app.trials.trial import Change, TrialContext, idempotent_in_trial, lock_trial, read_trial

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
        past = histories(change, [enrollment])[enrollment.number]
        fields = _checked(change, enrollment, new)
        correction = Correction(
            kind=new.kind, recorded_at=change.tx.now(), recorded_by=call.caller.name, **fields
        )
        is_new = as_corrected(enrollment, [*past, correction]) != as_corrected(enrollment, past)
        if is_new:
            event = EnrollmentCorrected(
                **enrollment.named,
                kind=new.kind,
                new_stratum=correction.stratum,
                new_participant=correction.participant,
                duplicate_of=correction.duplicate_of,
            )
            entry = change.record(event, new.reason)
            history.append(change, enrollment.number, entry.seq, correction)
            past.append(correction)
        elif not any(earlier.kind == new.kind for earlier in past):
            raise InvalidRequest(f"That is the {new.kind} that was entered, so there is nothing to correct.")
    now = as_corrected(enrollment, past)
    return History(
        **enrollment.named, stratum=enrollment.record.stratum, corrections=past, corrected=now
    ), is_new


def _owner(change: Change, participant: str) -> str | None:
    """The number of the enrollment that has or had this id, at any site."""
    key = {"trial": change.trial.id, "participant_key": fold(participant)}
    row = change.tx.one(enrollments, lock=False, **key) or change.tx.one(aliases, lock=False, **key)
    return row["number"] if row else None


def design_of(context: TrialContext, enrollment: Enrollment) -> Design:
    """The design of the period that an enrollment was made in, or the present one if that is lost."""
    trial = context.trial
    stored = enrollment.record.period(trial)
    return trial.period_as_it_was(context.tx, stored).design if stored else trial.design


def factors_of(call: Call, trial_id: str, number: str) -> tuple[Factor, ...]:
    """The factors in which an enrollment's stratum can be corrected."""
    with read_trial(call, trial_id, Action.CORRECT) as context:
        return design_of(context, numbered(context, number)).factors


def _checked(change: Change, enrollment: Enrollment, new: NewCorrection) -> dict[str, Any]:
    if new.stratum is not None:
        return {"stratum": design_of(change, enrollment).stratum(new.stratum)}
    if new.duplicate_of is not None:
        if _owner(change, new.duplicate_of) in (None, enrollment.number):
            raise InvalidRequest(
                "`duplicate_of` must be the id of another enrolled participant.", field="duplicate_of"
            )
        return {"duplicate_of": new.duplicate_of}
    if new.participant is not None:
        check_id(change.trial.design, new.participant)
        owner = _owner(change, new.participant)
        if owner is None:
            row: AliasRow = {
                "trial": change.trial.id,
                "participant_key": fold(new.participant),
                "number": enrollment.number,
            }
            change.tx.insert(aliases, [row])
        elif owner != enrollment.number:
            raise ParticipantConflict("That id is another enrollment's. For one person, record a duplicate.")
        return {"participant": new.participant}
    return {}


@idempotent_in_trial(Action.REPLACE_KIT, _still_at_its_site)
def replace_kit(call: Call, trial_id: str, number: str, request: KitReplacement) -> tuple[ReplacedKit, bool]:
    with lock_trial(call, trial_id, Action.REPLACE_KIT) as change:
        enrollment = numbered(change, number)
        past = histories(change, [enrollment])[enrollment.number]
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
    # The reserve of every arm that they could have: a refusal for their own alone would unblind them.
    stock.require_reserve(record.site, record.arms or design_of(change, enrollment).arms_by_code)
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
