"""An assignment that a site made by itself during an outage. It uses no envelope, and nothing proves it."""

import secrets
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from pydantic import AwareDatetime, Field

from app.core.clock import timestamp
from app.core.context import Call
from app.core.errors import InvalidRequest, NotFound, ParticipantConflict
from app.core.permissions import Action, Sight
from app.core.text import fold, quoted
from app.core.validation import Line40, Line100, Reason
from app.design import codes
from app.enrollment.admission import Admission, check_id
from app.enrollment.enroll import Enrolled, repeat_of
from app.enrollment.models import Participant, assignment
from app.enrollment.records import OUTSIDE, Enrollment, Outcome, Record
from app.enrollment.tables import enrollments
from app.proof.commitments import SALT_SIZE
from app.proof.events.enrollments import EnrollmentOutside, EnrollmentRepeated
from app.trials.trial import RUNNING, Change, State, idempotent_in_trial, lock_trial

CLOCK_SLACK = timedelta(minutes=5)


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
        admission = Admission(change.tx, change.trial, [request.participant])
        earlier = admission.earlier(request)
        if earlier is None:
            enrollment = _record(change, admission, request)
        elif _repeats(change, request, earlier):
            enrollment = earlier
            change.record(EnrollmentRepeated(**earlier.named, revealed=change.sees(Sight.ARMS)))
        else:
            raise ParticipantConflict(
                "This id has an assignment already. If another was given, record it as randomized in error."
            )
    return Enrolled(
        assignment(call.store.keyring.signer, change.trial, change.permit, enrollment), earlier is None
    )


def _repeats(change: Change, request: OutsideAssignment, earlier: Enrollment) -> bool:
    given, design = earlier.record.outcome, change.trial.design
    if not earlier.record.is_outside or fold(request.kit or "") != fold(given.kit or ""):
        return False
    # In a blinded trial, comparing arms would let a caller find the arm by trying each.
    return design.blinding == "blinded" or change.trial.find_arm(request.arm or "") == change.trial.arm(
        given.arm
    )


def _outcome(change: Change, admission: Admission, site: str, request: OutsideAssignment) -> Outcome:
    design, salt = change.trial.design, secrets.token_bytes(SALT_SIZE)
    if request.kit is not None:
        if request.arm is not None:
            raise InvalidRequest("Give `kit` or `arm`, not both: the kit decides the arm.", field="arm")
        if (kit := admission.stock.on_shelf(site, request.kit)) is None:
            raise NotFound(f"No available kit at this site has the code {quoted(request.kit)}.")
        return Outcome(salt, admission.stock.shelf(site)[kit], kit=kit)
    if request.arm is None and design.blinding == "blinded":
        return Outcome(salt, "")
    if (arm := change.trial.find_arm(request.arm or "")) is None:
        raise InvalidRequest(f"`arm` must be one of: {', '.join(design.arms_by_code)}.", field="arm")
    return Outcome(salt, arm.code)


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


def _record(change: Change, admission: Admission, request: OutsideAssignment) -> Enrollment:
    trial, design = change.trial, change.trial.design
    trial.require(*RUNNING, State.CLOSED)
    site, stratum = design.site(request.site), design.stratum(request.stratum or {})
    check_id(design, request.participant)
    assigned_at = _when(change, request.assigned_at)
    outcome = _outcome(change, admission, site, request)
    number = codes.outside_number(site, trial.skipped + admission.tallies.add(f"outside/{site}"))
    event = EnrollmentOutside(
        participant=request.participant,
        number=number,
        site=site,
        stratum=stratum,
        assigned_at=assigned_at,
        outcome=outcome.commitment(trial, number),
    )
    # The reason may well say which arm was given.
    entry = change.record(event, request.reason, unblinds=True)
    record = Record.new(trial, entry, site, stratum, OUTSIDE, outcome, change.log.history)
    record = replace(record, enrolled_at=assigned_at)
    enrollment = Enrollment(
        entry.seq,
        request.participant,
        number,
        record,
        record.encrypt(change.tx, trial, number),
        entry.hash,
    )
    admission.tallies.count_in(site, stratum)
    change.tx.insert(enrollments, [enrollment.as_row(trial, None)])
    if record.outcome.kit:
        admission.stock.spend(site, [record.outcome.kit], "dispensed", entry.seq, number)
    admission.tallies.save()
    admission.stock.save()
    return enrollment
