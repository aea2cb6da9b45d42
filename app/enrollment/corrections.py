"""Recording a mistake. It undoes nothing, and shows no arm."""

from collections.abc import Callable

from pydantic import BaseModel

from app.core.context import Call
from app.core.errors import InvalidRequest, NotFound, WrongState
from app.core.permissions import Action
from app.core.text import fold, quoted
from app.design.design import Part
from app.design.elements import Factor, Stratum
from app.enrollment import ids
from app.enrollment.correction_requests import NewCorrection, record_correction
from app.enrollment.history import Corrected, Correction, Kind
from app.enrollment.lookup import numbered
from app.enrollment.outside import arm_given, kit_given_outside, record_kit_given_outside
from app.enrollment.restocking import raise_due_orders
from app.enrollment.stored import Enrollment, assignments_of, with_number
from app.kits.stock import Stock
from app.trials.trial import Change, TrialContext, idempotent_in_trial, lock_trial, read_trial


class History(BaseModel):
    """An enrollment as entered and as corrected, with no arm."""

    participant: str
    number: str
    site: str
    stratum: Stratum
    corrections: list[Correction]
    corrected: Corrected


def _to_correct(change: Change, number: str, moving_to: str | None) -> Enrollment:
    """Whoever has just sent a participant to another site may repeat that, though they have lost access."""
    found = with_number(change.tx, change.trial, number)
    if found and found.history and moving_to:
        last = found.history[-1]
        if fold(last.site or "") == fold(moving_to) and last.recorded_by == change.permit.caller.name:
            return found
    return numbered(change, number)


def _may_still_see(change: Change, reply: tuple[History, bool]) -> None:
    _to_correct(change, reply[0].number, reply[0].corrected.site)


@idempotent_in_trial(Action.CORRECT, _may_still_see)
def correct(call: Call, trial_id: str, number: str, new: NewCorrection) -> tuple[History, bool]:
    """Also says whether it is new. What holds already is not recorded again, so a retry is safe."""
    with lock_trial(call, trial_id, Action.CORRECT) as change:
        before = _to_correct(change, number, new.site)
        is_new = RECORDERS[new.kind](change, before, new)
        if (
            not is_new
            and new.kind != "id_freed"
            and not any(_says_the_same(past, new) for past in before.history)
        ):
            cause = "It has no mark to end" if new.kind == "reinstated" else "That is what was entered"
            raise InvalidRequest(f"{cause}, so there is nothing to correct.")
        after = with_number(change.tx, change.trial, number) or before
    reply = History(
        participant=after.participant,
        number=after.number,
        site=after.record.site,
        stratum=after.record.stratum,
        corrections=[correction.shown() for correction in after.history],
        corrected=after.now,
    )
    return reply, is_new


def _says_the_same(past: Correction, new: NewCorrection) -> bool:
    return past.kind == new.kind or (past.kind == "outside" and new.kind == "kit_given")


# Each of these records one kind, and returns whether there was anything to record.


def _stratum(change: Change, enrollment: Enrollment, new: NewCorrection) -> bool:
    design = design_of(change, enrollment)
    stratum = design.stratum(new.stratum or {}, _known_levels(change, enrollment, design))
    if is_new := stratum != enrollment.now.stratum:
        record_correction(change, enrollment, "stratum", new.reason, stratum=stratum)
    return is_new


def _known_levels(context: TrialContext, enrollment: Enrollment, design: Part) -> Stratum:
    """After a wrong site, the levels that it fixed may be wrong too."""
    known = enrollment.record.levels_filled_in(context.trial, design)
    if enrollment.site == enrollment.record.site:
        return known
    own = {factor.name for factor in design.own_factors}
    return {name: level for name, level in known.items() if name not in own}


def _in_error(change: Change, enrollment: Enrollment, new: NewCorrection) -> bool:
    if is_new := new.kind not in enrollment.now.flags:
        record_correction(change, enrollment, new.kind, new.reason)
    return is_new


def _duplicate(change: Change, enrollment: Enrollment, new: NewCorrection) -> bool:
    others = ids.under_id(change, new.duplicate_of or "")
    if not others or others[0].person == enrollment.person:
        raise InvalidRequest(
            "`duplicate_of` must be the id of another enrolled participant.", field="duplicate_of"
        )
    if is_new := new.duplicate_of != enrollment.now.duplicate_of:
        record_correction(
            change,
            enrollment,
            "duplicate",
            new.reason,
            duplicate_of=new.duplicate_of,
            other_person=others[0].person,
        )
    return is_new


def _withdrawn(change: Change, enrollment: Enrollment, new: NewCorrection) -> bool:
    own = assignments_of(change.tx, change.trial, enrollment.person)
    unmarked = [assignment for assignment in own if "withdrawn" not in assignment.now.flags]
    for assignment in unmarked:
        record_correction(change, assignment, "withdrawn", new.reason)
    return bool(unmarked)


def _reinstated(change: Change, enrollment: Enrollment, new: NewCorrection) -> bool:
    """It ends this assignment's marks, and the person's withdrawal."""
    is_new = False
    for assignment in assignments_of(change.tx, change.trial, enrollment.person):
        is_named = assignment.number == enrollment.number
        if ends := [flag for flag in assignment.now.flags if is_named or flag == "withdrawn"]:
            record_correction(change, assignment, "reinstated", new.reason, ends=ends)
            is_new = True
    return is_new


def _site(change: Change, enrollment: Enrollment, new: NewCorrection) -> bool:
    site = change.trial.design.site(new.site or "")
    elsewhere = [
        own for own in assignments_of(change.tx, change.trial, enrollment.person) if own.site != site
    ]
    for assignment in elsewhere:
        record_correction(change, assignment, "site", new.reason, site=site)
    return bool(elsewhere)


def _kit_given(change: Change, enrollment: Enrollment, new: NewCorrection) -> bool:
    """It has happened, so no state of the kit refuses it. Nothing here depends on whether the arms agree."""
    if not enrollment.arm_code:
        return _outside(change, enrollment, new)
    if fold(new.kit or "") in map(fold, enrollment.kits) and not enrollment.was_displaced(new.kit or ""):
        return False
    stock = Stock(change.tx, change.trial)
    sites = [enrollment.record.site, *(later.site for later in enrollment.history if later.site)]
    if (placed := stock.find(new.kit or "", sites)) is None:
        raise NotFound(f"No kit at this participant's site has the code {quoted(new.kit)}.", field="kit")
    entry = record_correction(
        change, enrollment, "kit_given", new.reason, kit=placed.kit.code, arm=placed.kit.arm
    )
    stock.hand_over(placed, entry.seq, enrollment.number)
    raise_due_orders(stock, change.log, placed.site)
    stock.save()
    return True


def _outside(change: Change, enrollment: Enrollment, new: NewCorrection) -> bool:
    record = enrollment.record
    if not record.is_outside:
        raise InvalidRequest("This assignment was not made outside the service.", field="kind")
    if new.kit is None:
        arm = arm_given(change.trial, record.randomization, new.arm or "")
        # Comparing arms would let a caller who is blind find the arm by trying each.
        if is_new := not record.shows_arm(change.trial, change.permit) or arm != enrollment.arm_code:
            record_correction(change, enrollment, "outside", new.reason, arm=arm)
        return is_new
    if fold(new.kit) == fold(enrollment.now.kit or ""):
        return False
    stock = Stock(change.tx, change.trial)
    placed = kit_given_outside(stock, record.site, record.randomization, new.kit)
    entry = record_correction(
        change, enrollment, "outside", new.reason, kit=placed.kit.code, arm=placed.kit.arm
    )
    record_kit_given_outside(change, stock, placed, entry.seq, enrollment)
    stock.save()
    return True


RECORDERS: dict[Kind, Callable[[Change, Enrollment, NewCorrection], bool]] = {
    "stratum": _stratum,
    "participant": ids.correct_id,
    "id_freed": ids.free_id,
    "randomized_in_error": _in_error,
    "duplicate": _duplicate,
    "withdrawn": _withdrawn,
    "reinstated": _reinstated,
    "site": _site,
    "kit_given": _kit_given,
    "outside": _outside,
}


def design_of(context: TrialContext, enrollment: Enrollment) -> Part:
    """The design in which an enrollment's stratum can be corrected."""
    design = enrollment.record.design(context.tx, context.trial)
    if design is None or [factor.name for factor in design.factors] != list(enrollment.record.stratum):
        raise WrongState(
            "Its factors were lost in a restore. Ask the statistician to make that amendment again."
        )
    return design


def factors_of(call: Call, trial_id: str, number: str) -> list[Factor]:
    """The factors that a correction of an enrollment's stratum asks for."""
    with read_trial(call, trial_id, Action.CORRECT) as context:
        enrollment = numbered(context, number)
        design = enrollment.record.design(context.tx, context.trial)
        if design is None:
            return []
        known = _known_levels(context, enrollment, design)
    return [factor for factor in design.own_factors if factor.name not in known]
