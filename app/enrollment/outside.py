"""An assignment that a site made by itself during an outage. It uses no envelope, and nothing proves it."""

import secrets
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from pydantic import AwareDatetime, Field

from app.core.clock import timestamp
from app.core.context import Call
from app.core.errors import InvalidRequest, NotFound, ParticipantConflict
from app.core.permissions import Action
from app.core.text import fold, quoted
from app.core.validation import Line40, Line100, Reason
from app.design import codes
from app.enrollment.admission import Admission, Admitted, check_id, terms_of
from app.enrollment.enroll import Enrolled, repeat_of
from app.enrollment.models import Participant, assignment
from app.enrollment.prerequisites import known_levels, require_known_episode
from app.enrollment.records import OUTSIDE, Outcome
from app.enrollment.restocking import raise_due_orders
from app.enrollment.stored import Enrollment, holders_of_kit
from app.enrollment.tables import enrollments, unblindings
from app.enrollment.unblindings import log_unblinding
from app.kits.spent import Placed
from app.kits.stock import Stock
from app.proof.commitments import SALT_SIZE
from app.proof.events.enrollments import EnrollmentOutside, EnrollmentRepeated
from app.trials.trial import RUNNING, Change, State, Trial, idempotent_in_trial, lock_trial

CLOCK_SLACK = timedelta(minutes=5)
NOTHING_STORED = (
    "This id has an outside assignment already, so nothing was stored, and no arm was compared. "
    "If another arm or kit was given than was first entered, record a correction of the kind `outside`."
)


class OutsideAssignment(Participant):
    reason: Reason
    arm: Line100 | None = Field(None, description="Its code or name. A blinded site may leave it out.")
    kit: Line40 | None = Field(None, description="In a trial with kits, the one given, in place of `arm`.")
    assigned_at: AwareDatetime | None = Field(None, description="When it was made. Left out: now.")


def _show_again(change: Change, reply: Enrolled) -> None:
    change.permit = change.permit.at(reply.assignment.site)
    change.record(repeat_of(change.trial, change.permit, reply.assignment))


@idempotent_in_trial(Action.RECORD_OUTSIDE, _show_again)
def record_outside(call: Call, trial_id: str, request: OutsideAssignment) -> Enrolled:
    """It has happened, so caps, eligibility and a pause do not refuse it."""
    with lock_trial(call, trial_id, Action.RECORD_OUTSIDE) as change:
        change.permit = change.permit.at(request.site)
        admission = Admission(change.tx, change.trial, [request])
        earlier = admission.people.repeated_by(request)
        if earlier is None:
            enrollment = _record(change, admission, request)
        elif _repeats(change, request, earlier):
            enrollment = earlier
            change.record(
                EnrollmentRepeated(
                    **earlier.named, revealed=earlier.record.shows_arm(change.trial, change.permit)
                )
            )
        else:
            raise ParticipantConflict(
                "This id has an assignment already, and nothing was stored. If another kit or arm was given, "
                "record that as a correction."
            )
    view = assignment(call.store.keyring.signer, change.trial, change.permit, enrollment)
    if earlier and (earlier.history or not earlier.record.shows_arm(change.trial, change.permit)):
        view.notice = NOTHING_STORED
    return Enrolled(view, is_new=earlier is None)


def _repeats(change: Change, request: OutsideAssignment, earlier: Enrollment) -> bool:
    record = earlier.record
    if not record.is_outside or fold(request.kit or "") != fold(record.outcome.kit or ""):
        return False
    # Comparing arms would let a caller who is blind find the arm by trying each.
    if not record.shows_arm(change.trial, change.permit):
        return True
    return change.trial.find_arm(request.arm or "", record.randomization) == change.trial.arm(
        record.outcome.arm
    )


def arm_given(trial: Trial, randomization: str, name: str) -> str:
    """The code of the open or closed arm that a site says it gave."""
    if (arm := trial.find_arm(name, randomization)) is None:
        raise InvalidRequest(f"`arm` must be one of: {', '.join(trial.arms_of(randomization))}.", field="arm")
    return arm.code


def kit_given_outside(stock: Stock, site: str, randomization: str, code: str) -> Placed:
    """A kit of the site. It has been given, so its date and status refuse nothing."""
    placed = stock.find(code, [site])
    if not (placed and placed.kit.arm in stock.trial.arms_of(randomization)):
        raise NotFound(f"No available kit at this site has the code {quoted(code)}.", field="kit")
    return placed


def _nobodys_kit(stock: Stock, new: Admitted, code: str) -> Placed:
    """Someone else's kit is more likely a slip, so it takes a correction to insist on one."""
    placed = kit_given_outside(stock, new.site, new.part.name, code)
    for holder in holders_of_kit(stock.tx, stock.trial, code):
        if not holder.was_displaced(code) and fold(code) not in holder.replacements:
            raise NotFound(
                f"The kit {quoted(code)} is recorded as someone else's. If the code is right, record this "
                "assignment with no kit, and then name the kit in a correction of the kind `outside`.",
                field="kit",
                says_what_to_do=True,
            )
    return placed


def record_kit_given_outside(
    change: Change, stock: Stock, placed: Placed, seq: int, enrollment: Enrollment
) -> None:
    mentions = [mention["seq"] for mention in stock.spent.mentions(placed.kit.code)]
    stock.hand_over(placed, seq, enrollment.number)
    raise_due_orders(stock, change.log, placed.site)
    if change.tx.find(unblindings, trial=change.trial.id, seq=mentions):
        log_unblinding(change, enrollment, "Their kit had been unblinded before it was recorded.")


def _outcome(trial: Trial, new: Admitted, arm: str | None, placed: Placed | None) -> Outcome:
    salt = secrets.token_bytes(SALT_SIZE)
    if placed:
        return Outcome(salt, placed.kit.arm, kit=placed.kit.code)
    if arm is None and new.part.blinding == "blinded":
        return Outcome(salt, "")
    return Outcome(salt, arm_given(trial, new.part.name, arm or ""))


def _when(change: Change, claimed: datetime | None) -> str:
    if claimed is None:
        return change.tx.now()
    if (
        not datetime.fromisoformat(change.trial.created_at) - timedelta(days=366)
        < claimed
        < datetime.now(UTC) + CLOCK_SLACK
    ):
        raise InvalidRequest(
            "The time lies in the future, or over a year before the trial was created.", field="assigned_at"
        )
    return timestamp(claimed)


def _admit(trial: Trial, admission: Admission, request: OutsideAssignment) -> Admitted:
    part = trial.design.part(request.randomization)
    site = part.site(request.site)
    require_known_episode(part, request.episode)
    own = admission.people.assignments(request.participant)
    stratum = part.stratum(request.stratum or {}, known_levels(part, site, own))
    if not own:
        check_id(trial.design, request.participant)
    # It may have been made before an arm was closed.
    terms = terms_of(trial, part, request, trial.arms_of(part.name))
    return Admitted(
        request.participant, admission.people.person(request.participant), site, stratum, part, terms
    )


def _record(change: Change, admission: Admission, request: OutsideAssignment) -> Enrollment:
    trial = change.trial
    trial.require(*RUNNING, State.CLOSED)
    new = _admit(trial, admission, request)
    assigned_at = _when(change, request.assigned_at)
    if request.kit is not None and request.arm is not None:
        raise InvalidRequest("Give `kit` or `arm`, not both: the kit decides the arm.", field="arm")
    kit = _nobodys_kit(admission.stock, new, request.kit) if request.kit else None
    outcome = _outcome(trial, new, request.arm, kit)
    number = codes.outside_number(new.site, trial.skipped + admission.tallies.add(f"outside/{new.site}"))
    event = EnrollmentOutside(**new.as_logged(number, outcome), assigned_at=assigned_at)
    # The reason may well say which arm was given.
    entry = change.record(event, request.reason, unblinds=True)
    record = replace(new.record(trial, entry, OUTSIDE, outcome, change.log.history), enrolled_at=assigned_at)
    encrypted = record.encrypt(change.tx, trial, number)
    enrollment = Enrollment(
        entry.seq, new.participant, number, record, encrypted, entry.hash, other_id=new.person
    )
    admission.tallies.count_in(new.part, new.site, new.stratum)
    change.tx.insert(enrollments, [enrollment.as_row(trial, None)])
    if kit:
        record_kit_given_outside(change, admission.stock, kit, entry.seq, enrollment)
    admission.tallies.save()
    admission.stock.save()
    return enrollment
