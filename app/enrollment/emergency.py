"""Emergency unblinding: at once, to the one who asked, with every arm that the person may have received."""

from collections.abc import Iterator
from typing import NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import func, select

from app.core.context import Call
from app.core.errors import WrongState
from app.core.permissions import Action
from app.core.text import fold, listed
from app.design.elements import Arm
from app.enrollment.lookup import numbered, sharing_its_number
from app.enrollment.models import ArmView, arm_view
from app.enrollment.stored import Enrollment, assignments_of, holder_of, holders_of_kit, with_number
from app.enrollment.tables import UnblindingRow, corrections
from app.enrollment.unblindings import Unblinding, log_unblinding, recent_unblindings
from app.proof.events.enrollments import EnrollmentViewed
from app.trials.trial import Change, TrialContext, idempotent_in_trial, lock_trial, read_trial


class OtherArm(BaseModel):
    arm: ArmView
    why: str


class Unblinded(Unblinding):
    arm: ArmView
    also: list[OtherArm] = Field(description="Each other arm that this person may have received.")
    notices: list[str] = Field(
        default_factory=list, description="What else the reader must know before acting."
    )


class _Finding(NamedTuple):
    """What unblinding one assignment tells, and every assignment whose arm that could show."""

    consulted: list[Enrollment]
    also: list[OtherArm]
    notices: list[str]


def _show_again(change: Change, reply: Unblinded) -> None:
    enrollment = numbered(change, reply.number)
    change.record(EnrollmentViewed(**enrollment.named, revealed=True))


@idempotent_in_trial(Action.UNBLIND, _show_again)
def unblind(call: Call, trial_id: str, number: str, reason: str) -> Unblinded:
    """In every state, and with no second person. Later look-ups stay blind."""
    with lock_trial(call, trial_id, Action.UNBLIND) as change:
        enrollment = numbered(change, number)
        finding = _consult(change, enrollment)
        # Each is logged whether or not its arm differs, or the log would tell that.
        rows = [log_unblinding(change, consulted, reason) for consulted in finding.consulted]
    return _reply(change, enrollment, finding, rows[0])


def recall(call: Call, trial_id: str, number: str) -> Unblinded | None:
    """The answer that this caller has just been given, if all that it holds is logged as theirs."""
    with read_trial(call, trial_id, Action.UNBLIND) as context:
        enrollment = numbered(context, number)
        if not (own_rows := recent_unblindings(context, number=enrollment.number)):
            return None
        finding = _consult(context, enrollment)
        for consulted in finding.consulted:
            rows = recent_unblindings(context, number=consulted.number)
            if not rows or any(later.recorded_at > rows[-1]["unblinded_at"] for later in consulted.history):
                return None
    return _reply(context, enrollment, finding, own_rows[-1])


def _reply(context: TrialContext, enrollment: Enrollment, finding: _Finding, row: UnblindingRow) -> Unblinded:
    return Unblinded(
        participant=enrollment.now.participant,
        entered_as=enrollment.participant,
        number=enrollment.number,
        site=enrollment.site,
        unblinded_by=row["unblinded_by"],
        unblinded_at=row["unblinded_at"],
        arm=arm_view(enrollment.arm(context.trial)),
        also=finding.also,
        notices=finding.notices,
    )


def _consult(context: TrialContext, enrollment: Enrollment) -> _Finding:
    trial = context.trial
    others = [other for other in _of_the_same_human(context, enrollment) if other.number != enrollment.number]
    if not enrollment.arm_code:
        known = listed(
            other.number for other in others if other.arm_code and context.permit.covers(other.site)
        )
        raise WrongState(
            "This assignment was made outside the service, with no arm. Ask the site's pharmacy, or "
            "unblind the kit."
            + (f" The participant was also assigned as {known}, which can be unblinded." if known else "")
        )
    consulted = [enrollment, *(other for other in others if other.arm_code)]
    received = [(other.arm(trial), _why(enrollment, other)) for other in consulted[1:]]
    for assignment in [enrollment, *others]:
        received += _other_kits(context, assignment)
        for kit in assignment.own_kits:
            holders = holders_of_kit(context.tx, trial, kit)
            consulted += (holder for holder in holders if holder.has_the_arm_of(kit))
    notices = [
        f"They were also assigned outside the service, as {other.number}. Ask the site's pharmacy for that "
        "arm."
        for other in others
        if not other.arm_code
    ]
    notices += [
        f"After a restore, the number {enrollment.first_number} was given to {holder.participant} too. "
        f"If that is who you mean, unblind {holder.number}."
        for holder in sharing_its_number(context, enrollment)
    ]
    own_arm = arm_view(enrollment.arm(trial))
    also = [OtherArm(arm=arm_view(arm), why=why) for arm, why in received if arm_view(arm) != own_arm]
    return _Finding(list({one.number: one for one in consulted}.values()), also, notices)


def _of_the_same_human(context: TrialContext, enrollment: Enrollment) -> list[Enrollment]:
    """The person's assignments, and those under any id that is marked as theirs too, at any site."""
    pairs = list(_duplicates(context))
    people = [enrollment.person]
    for person in people:
        people += {other for pair in pairs if person in pair for other in pair}.difference(people)
    return [found for person in people for found in assignments_of(context.tx, context.trial, person)]


def _duplicates(context: TrialContext) -> Iterator[tuple[str, str]]:
    columns = corrections.c
    # A row of format 1 does not say which kind it is.
    query = select(columns.number).where(
        columns.trial == context.trial.id, func.coalesce(columns.kind, "duplicate") == "duplicate"
    )
    for number in set(context.tx.connection.scalars(query)):
        marked = with_number(context.tx, context.trial, number)
        if marked and marked.now.duplicate_of:
            last = [later for later in marked.history if later.kind == "duplicate"][-1]
            other = last.other_person or holder_of(context.tx, context.trial, fold(marked.now.duplicate_of))
            yield marked.person, context.trial.person(other)


def _other_kits(context: TrialContext, enrollment: Enrollment) -> Iterator[tuple[Arm, str]]:
    """The arm of each kit that need not be of the assignment's, and how it was given."""
    arm = enrollment.record.outcome.arm
    is_corrected = any(later.kind == "outside" for later in enrollment.history)
    for later in enrollment.history:
        day = later.recorded_at[:10]
        if later.kind == "kit_given":
            why = f"They were handed the kit {later.kit} by mistake, as was recorded on {day}."
            yield context.trial.arm(later.arm or ""), why
        elif later.kind == "outside":
            arm = later.arm or ""
        elif later.all_kits and is_corrected:
            why = f"They were given {listed(later.all_kits)} on {day}, before a correction of their arm."
            yield context.trial.arm(arm), why


def _why(enrollment: Enrollment, other: Enrollment) -> str:
    record = other.record
    when = f"{other.first_number}, on {record.enrolled_at[:10]}"
    if other.person != enrollment.person:
        return f"The same person was enrolled under another id too, as {when}."
    if other.superseded:
        return f"They were also assigned as {when}. That assignment was lost in a restore."
    if record.randomization != enrollment.record.randomization:
        return f"They were also randomized in {record.randomization}, as {when}."
    if record.episode != enrollment.record.episode:
        return f"They were also randomized for episode {record.episode}, as {when}."
    return f"They were enrolled again after a restore, as {when}."
