"""Kits that a participant is given after the enrollment: a visit's, and replacements.

Neither shows an arm.
"""

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.errors import InvalidRequest, WrongState
from app.core.permissions import Action
from app.core.text import fold, listed, quoted
from app.core.validation import Line40, Model, Reasoned, omitted
from app.design.design import Part
from app.enrollment import history
from app.enrollment.history import StoredCorrection
from app.enrollment.kit_receipts import kit_receipt
from app.enrollment.lookup import numbered
from app.enrollment.restocking import raise_due_orders
from app.enrollment.stored import Enrollment
from app.kits.reserve import require_reserve
from app.kits.stock import Stock
from app.proof.events.enrollments import KitReplaced, KitsDispensed
from app.trials.trial import Change, idempotent_in_trial, lock_trial


class Dispensing(Model):
    visit: Line40 = Field(description="One of the design's. Naming it makes the call safe to repeat.")


class KitReplacement(Reasoned):
    kit: Line40 = Field(description="The kit to replace. Naming it makes the call safe to repeat.")


class LaterKits(BaseModel):
    participant: str = Field(description="As corrected.")
    entered_as: str | None = omitted("The id that was entered, if it was wrong.")
    number: str
    warnings: list[str] | None = omitted("The participant's marks, and any kit here that was replaced since.")

    @classmethod
    def about(cls, enrollment: Enrollment, given: StoredCorrection) -> "LaterKits":
        now = enrollment.now
        warnings = [f"This participant is marked as: {flag.replace('_', ' ')}." for flag in now.flags]
        for kit in given.all_kits:
            if (newest := enrollment.in_place_of(kit)) != kit:
                warnings.append(f"The kit {kit} has since been replaced by {newest}.")
        return cls(
            participant=now.participant,
            entered_as=enrollment.entered_as,
            number=enrollment.number,
            warnings=warnings or None,
        )


class Dispensed(LaterKits):
    visit: str
    kits: list[str]
    dispensed_at: str
    dispensed_by: str
    receipt: str = Field(description="Keep it: it proves these kits.")


class ReplacedKit(LaterKits):
    kit: str = Field(description="The new kit, of the same arm.")
    receipt: str | None = Field(
        description="Keep it: it proves this kit. Null for a replacement of format 1."
    )


def _still_at_its_site(change: Change, reply: tuple[LaterKits, bool]) -> None:
    numbered(change, reply[0].number)


@idempotent_in_trial(Action.DISPENSE, _still_at_its_site)
def dispense(call: Call, trial_id: str, number: str, request: Dispensing) -> tuple[Dispensed, bool]:
    """Also says whether the kits are new."""
    with lock_trial(call, trial_id, Action.DISPENSE) as change:
        enrollment = numbered(change, number)
        earlier = enrollment.visit(request.visit)
        given = earlier or _give_visit(change, enrollment, request.visit)
    reply = Dispensed(
        **dict(LaterKits.about(enrollment, given)),
        visit=given.visit or "",
        kits=given.all_kits,
        dispensed_at=given.recorded_at,
        dispensed_by=given.recorded_by,
        receipt=given.receipt or "",
    )
    return reply, earlier is None


def _give_visit(change: Change, enrollment: Enrollment, name: str) -> StoredCorrection:
    part = _part_of(change, enrollment)
    assert part.kits
    if (visit := part.kits.visit(name)) is None:
        known = listed(known.name for known in part.kits.visits) or "none"
        raise InvalidRequest(
            f"The design has no visit {quoted(name)}. Its visits are: {known}.", field="visit"
        )
    if "withdrawn" in enrollment.now.flags:
        raise WrongState("The participant has withdrawn, so is given no further kits.")
    if enrollment.superseded:
        raise WrongState("The participant was enrolled again after a restore. Use that assignment.")
    event = KitsDispensed(**enrollment.named, visit=visit.name, count=visit.kits)
    return _give(change, enrollment, event)


@idempotent_in_trial(Action.REPLACE_KIT, _still_at_its_site)
def replace_kit(call: Call, trial_id: str, number: str, request: KitReplacement) -> tuple[ReplacedKit, bool]:
    """Also says whether the kit is new."""
    with lock_trial(call, trial_id, Action.REPLACE_KIT) as change:
        enrollment = numbered(change, number)
        if not enrollment.kits:
            raise WrongState("This participant was given no kit.")
        if (old := next((kit for kit in enrollment.kits if fold(kit) == fold(request.kit)), None)) is None:
            raise InvalidRequest("That kit was not given to this participant.", field="kit")
        if enrollment.was_displaced(old):
            raise WrongState(
                f"A correction says that they have {enrollment.now.kit or 'no kit'} in place of that one.",
                field="kit",
            )
        earlier = enrollment.replacements.get(fold(old))
        given = earlier or _give(change, enrollment, KitReplaced(**enrollment.named), old, request.reason)
    reply = ReplacedKit(
        **dict(LaterKits.about(enrollment, given)), kit=given.kit or "", receipt=given.receipt
    )
    return reply, earlier is None


def _part_of(change: Change, enrollment: Enrollment) -> Part:
    record = enrollment.record
    part = change.trial.design.parts.get(record.randomization)
    if part is None or any(record.means_otherwise(change.trial, code) for code in record.terms.arms):
        raise WrongState(
            "This assignment's design was lost in a restore, so no kit here is known to be of its arm."
        )
    if part.kits is None:
        raise WrongState("This assignment's design does not use kits.")
    if not enrollment.arm_code:
        raise WrongState(
            "This assignment was made outside the service, with no arm. Record what it really gave first."
        )
    return part


def _give(
    change: Change,
    enrollment: Enrollment,
    event: KitsDispensed | KitReplaced,
    replaces: str | None = None,
    reason: str | None = None,
) -> StoredCorrection:
    site = enrollment.site
    count = event.count if isinstance(event, KitsDispensed) else 1
    stock = Stock(change.tx, change.trial)
    # Every arm that they could have is checked: a refusal for their own alone would unblind them.
    require_reserve(
        stock.shelf(site),
        _part_of(change, enrollment),
        enrollment.possible_arms(change.tx, change.trial),
        count,
    )
    drawn = stock.draw(site, {enrollment.arm_code: count})
    entry = change.record(event, reason, unblinds=True)
    stock.spend(drawn, "dispensed", entry.seq, enrollment.number)
    given = StoredCorrection(kind="kit", recorded_at=entry.time, recorded_by=change.permit.caller.name)
    if isinstance(event, KitsDispensed):
        given.kind = "visit"
        given.visit = event.visit
        given.kits = [placed.kit.code for placed in drawn]
    else:
        given.kit = drawn[0].kit.code
        given.replaces = replaces
    given.receipt = kit_receipt(change, enrollment, entry, given)
    history.append(change.tx, change.trial.id, enrollment.number, entry.seq, given)
    raise_due_orders(stock, change.log, site)
    stock.save()
    return given
