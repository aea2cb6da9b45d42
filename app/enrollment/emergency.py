"""Emergency unblinding: one arm, at once, to the one who asked."""

from pydantic import BaseModel

from app.core.context import Call
from app.core.errors import WrongState
from app.core.pagination import Page, page_after
from app.core.permissions import Action
from app.enrollment.lookup import numbered
from app.enrollment.models import ArmView, arm_view
from app.enrollment.tables import UnblindingRow, unblindings
from app.proof.events.enrollments import EnrollmentViewed, ParticipantUnblinded
from app.trials.trial import Change, idempotent_in_trial, lock_trial, read_trial


class Unblinding(BaseModel):
    participant: str
    number: str
    site: str
    unblinded_by: str
    unblinded_at: str


class Unblinded(Unblinding):
    arm: ArmView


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
        if not (arm := enrollment.record.outcome.arm):
            raise WrongState(
                "This assignment was made outside the service, with no arm. Ask the site's pharmacy."
            )
        entry = change.record(ParticipantUnblinded(**enrollment.named), reason, unblinds=True)
        row = UnblindingRow(
            trial=trial_id,
            seq=entry.seq,
            participant=enrollment.participant,
            number=enrollment.number,
            site=enrollment.record.site,
            unblinded_by=call.caller.name,
            unblinded_at=entry.time,
        )
        change.tx.insert(unblindings, [row])
    return Unblinded.model_validate({**row, "arm": arm_view(change.trial, arm)})


def list_unblindings(call: Call, trial_id: str, cursor: str | None) -> Page[ListedUnblinding]:
    with read_trial(call, trial_id, Action.LIST_UNBLINDINGS) as context:
        rows = context.tx.find(unblindings, trial=trial_id)
    items = (ListedUnblinding.model_validate(row | {"entry": row["seq"]}) for row in rows)
    return page_after(items, lambda item: f"{item.entry:012d}", cursor)
