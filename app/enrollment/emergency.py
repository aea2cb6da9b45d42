"""Emergency unblinding: one arm, at once, to the one who asked."""

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.errors import WrongState
from app.core.pagination import Page, page_after
from app.core.permissions import Action
from app.core.text import listed
from app.enrollment.lookup import numbered, sharing_its_number
from app.enrollment.models import ArmView, arm_view
from app.enrollment.stored import Enrollment, assignments_of
from app.enrollment.tables import UnblindingRow, unblindings
from app.proof.events.enrollments import EnrollmentViewed, ParticipantUnblinded
from app.trials.trial import Change, idempotent_in_trial, lock_trial, read_trial


class Unblinding(BaseModel):
    participant: str
    number: str
    site: str
    unblinded_by: str
    unblinded_at: str


class OtherArm(BaseModel):
    arm: ArmView
    why: str


class Unblinded(Unblinding):
    arm: ArmView
    also: list[OtherArm] = Field(description="Each other arm that this person may have received.")
    notices: list[str] = Field(
        default_factory=list, description="What else the reader must know before acting."
    )


class ListedUnblinding(Unblinding):
    entry: int


def _show_again(change: Change, reply: Unblinded) -> None:
    enrollment = numbered(change, reply.number)
    change.record(EnrollmentViewed(**enrollment.named, revealed=True))


@idempotent_in_trial(Action.UNBLIND, _show_again)
def unblind(call: Call, trial_id: str, number: str, reason: str) -> Unblinded:
    """In every state, and with no second person. Later look-ups stay blind."""
    with lock_trial(call, trial_id, Action.UNBLIND) as change:
        enrollment = numbered(change, number)
        own = assignments_of(change.tx, change.trial, enrollment.person)
        others = [other for other in own if other.number != enrollment.number]
        if not enrollment.record.outcome.arm:
            known = listed(other.number for other in others if other.record.outcome.arm)
            raise WrongState(
                "This assignment was made outside the service, with no arm. Ask the site's pharmacy."
                + (f" The participant was also assigned as {known}, which can be unblinded." if known else "")
            )
        arm = arm_view(change.trial, enrollment.record)
        row = _log_unblinding(change, enrollment, reason)
        also = []
        notices = []
        for other in others:
            if not other.record.outcome.arm:
                notices.append(
                    f"They were also assigned outside the service, as {other.number}. "
                    "Ask the site's pharmacy for that arm."
                )
                continue
            # It is logged whether or not it differs, or the log would tell that.
            _log_unblinding(change, other, reason)
            if (other_arm := arm_view(change.trial, other.record)) != arm:
                also.append(OtherArm(arm=other_arm, why=_why(enrollment, other)))
        for holder in sharing_its_number(change, enrollment):
            notices.append(
                f"After a restore, the number {enrollment.first_number} was given to "
                f"{holder.participant} too. "
                f"If that is who you mean, unblind {holder.number}."
            )
    return Unblinded.model_validate({**row, "arm": arm, "also": also, "notices": notices})


def _why(enrollment: Enrollment, other: Enrollment) -> str:
    record = other.record
    when = f"{other.first_number}, on {record.enrolled_at[:10]}"
    if other.superseded:
        return f"They were also assigned as {when}. That assignment was lost in a restore."
    if record.randomization != enrollment.record.randomization:
        return f"They were also randomized in {record.randomization}, as {when}."
    if record.episode != enrollment.record.episode:
        return f"They were also randomized for episode {record.episode}, as {when}."
    return f"They were enrolled again after a restore, as {when}."


def _log_unblinding(change: Change, enrollment: Enrollment, reason: str) -> UnblindingRow:
    entry = change.record(ParticipantUnblinded(**enrollment.named), reason, unblinds=True)
    row = UnblindingRow(
        trial=change.trial.id,
        seq=entry.seq,
        participant=enrollment.participant,
        number=enrollment.number,
        site=enrollment.record.site,
        unblinded_by=change.permit.caller.name,
        unblinded_at=entry.time,
    )
    change.tx.insert(unblindings, [row])
    return row


def list_unblindings(call: Call, trial_id: str, cursor: str | None) -> Page[ListedUnblinding]:
    with read_trial(call, trial_id, Action.LIST_UNBLINDINGS) as context:
        rows = context.tx.find(unblindings, trial=trial_id)
    items = (ListedUnblinding.model_validate(row | {"entry": row["seq"]}) for row in rows)
    return page_after(items, lambda item: f"{item.entry:012d}", cursor)
