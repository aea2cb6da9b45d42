"""Turns log entries into deliveries, in the entries' own transaction."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from app.core.text import compact_json
from app.integrations.outbox import pending
from app.integrations.tables import deliveries
from app.integrations.webhooks.tables import endpoints
from app.proof.events import SERVICE_LOG
from app.proof.events.base import Appended, Event
from app.proof.events.enrollments import (
    EnrollmentAssigned,
    EnrollmentCorrected,
    EnrollmentJoined,
    EnrollmentOutside,
    EnrollmentRecovered,
    EnrollmentRepeated,
    EnrollmentsListed,
    EnrollmentViewed,
    ParticipantUnblinded,
)
from app.proof.events.kits import KitUnblinded
from app.proof.events.logs import CallRefused
from app.proof.events.trials import (
    SiteDeactivated,
    SiteReactivated,
    TrialAmended,
    TrialClosed,
    TrialPaused,
    TrialReleased,
    TrialReopened,
    TrialResumed,
    TrialSealed,
)
from app.proof.statements import Checkpoint
from app.storage.transaction import Transaction

Topic = Literal["enrollment", "correction", "unblinding", "state", "checkpoint"]

TOPICS: dict[type[Event], Topic] = {
    EnrollmentAssigned: "enrollment",
    EnrollmentJoined: "enrollment",
    EnrollmentOutside: "enrollment",
    EnrollmentRecovered: "enrollment",
    EnrollmentCorrected: "correction",
    ParticipantUnblinded: "unblinding",
    KitUnblinded: "unblinding",
    TrialSealed: "state",
    TrialPaused: "state",
    TrialResumed: "state",
    TrialClosed: "state",
    TrialReleased: "state",
    TrialReopened: "state",
    TrialAmended: "state",
    SiteDeactivated: "state",
    SiteReactivated: "state",
}
# Only these fields leave. No entry holds an arm or a code, and this keeps list positions in too.
SENT = (
    "participant",
    "number",
    "site",
    "stratum",
    "kind",
    "new_participant",
    "new_stratum",
    "duplicate_of",
    "new_site",
    "freed_id",
    "changes",
    "new_period",
    "randomization",
    "episode",
    "same_as",
    "superseded",
)
# The next change's checkpoint covers these, so a flood of refusals is not a flood of deliveries.
NO_CHECKPOINT = {
    CallRefused,
    EnrollmentViewed,
    EnrollmentsListed,
    EnrollmentRepeated,
}


@dataclass(frozen=True)
class Message:
    type: str
    time: str
    data: dict[str, Any]

    @property
    def body(self) -> str:
        return compact_json({"type": self.type, "timestamp": self.time, "data": self.data}).decode()


def fill_outbox(tx: Transaction, head: Checkpoint, entries: Sequence[Appended]) -> None:
    if head.log == SERVICE_LOG or all(type(entry.event) in NO_CHECKPOINT for entry in entries):
        return
    trial_id = head.log.removeprefix("trial/")
    if not (listening := tx.find(endpoints, trial=trial_id)):
        return
    messages: list[tuple[Topic, Message]] = []
    for entry in entries:
        if topic := TOPICS.get(type(entry.event)):
            logged = entry.event.data()
            data = {"trial": trial_id} | {name: logged[name] for name in SENT if name in logged}
            messages.append((topic, Message(entry.event.name, entry.time, data)))
    signed = {"trial": trial_id, "checkpoint": head.signed(tx.keyring.signer)}
    messages.append(("checkpoint", Message("checkpoint.created", entries[-1].time, signed)))
    rows = [
        pending(tx, trial_id, endpoint["id"], message.type, message.body) | {"created_at": message.time}
        for endpoint in listening
        for topic, message in messages
        if topic in endpoint["events"].split()
    ]
    tx.insert(deliveries, rows)
