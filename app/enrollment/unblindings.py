"""The record of who was unblinded. It holds no arm."""

from pydantic import BaseModel, Field

from app.core.clock import earlier
from app.core.context import Call
from app.core.pagination import Page, page_after
from app.core.permissions import Action, Sight
from app.core.validation import omitted
from app.enrollment.stored import Enrollment, with_number
from app.enrollment.tables import UnblindingRow, unblindings
from app.proof.events.base import Appended
from app.proof.events.enrollments import ParticipantUnblinded
from app.trials.trial import Change, TrialContext, read_trial

# For this long, whoever has unblinded someone can see the answer again, as on reloading the page.
RECALL_SECONDS = 600


class Unblinding(BaseModel):
    participant: str = Field(description="As corrected.")
    entered_as: str | None = Field(None, description="The id as it was first entered.")
    number: str
    site: str
    unblinded_by: str
    unblinded_at: str


class ListedUnblinding(Unblinding):
    entry: int = Field(description="In the log. For a monitor, it only counts the rows.")
    unrecorded_kit: bool | None = omitted(
        "True for a kit that no record named. Its participant and number are empty."
    )


def log_unblinding(change: Change, enrollment: Enrollment, reason: str) -> UnblindingRow:
    corrected_id = enrollment.now.participant if enrollment.entered_as else None
    entry = change.record(
        ParticipantUnblinded(**enrollment.named, corrected_id=corrected_id), reason, unblinds=True
    )
    return store_unblinding(change, entry, **enrollment.named)


def store_unblinding(
    change: Change, entry: Appended, site: str, participant: str = "", number: str = ""
) -> UnblindingRow:
    row = UnblindingRow(
        trial=change.trial.id,
        seq=entry.seq,
        participant=participant,
        number=number,
        site=site,
        unblinded_by=change.permit.caller.name,
        unblinded_at=entry.time,
    )
    change.tx.insert(unblindings, [row])
    return row


def list_unblindings(call: Call, trial_id: str, cursor: str | None) -> Page[ListedUnblinding]:
    with read_trial(call, trial_id, Action.LIST_UNBLINDINGS) as context:
        items = []
        for row in context.tx.find(unblindings, trial=trial_id):
            item = ListedUnblinding.model_validate({**row, "entry": row["seq"]})
            if enrollment := with_number(context.tx, context.trial, row["number"]):
                item.participant = enrollment.now.participant
                item.entered_as = enrollment.participant
            else:
                item.unrecorded_kit = True
            if context.permit.covers(enrollment.site if enrollment else row["site"]):
                items.append(item)
        for position, item in enumerate(sorted(items, key=lambda item: item.entry), 1):
            # A log position would tell a site's monitor how busy the other sites are.
            item.entry = item.entry if context.sees(Sight.LOG_POSITIONS) else position
    return page_after(items, lambda item: f"{item.entry:012d}", cursor)


def recent_unblindings(context: TrialContext, **which: object) -> list[UnblindingRow]:
    """Those that the caller has just made, oldest first."""
    rows = context.tx.find(
        unblindings, lock=False, trial=context.trial.id, unblinded_by=context.permit.caller.name, **which
    )
    return sorted(
        (row for row in rows if row["unblinded_at"] > earlier(RECALL_SECONDS)), key=lambda row: row["seq"]
    )
