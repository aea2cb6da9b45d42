"""Turns log entries into deliveries, in the entries' own transaction."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from app.core.text import compact_json
from app.integrations.webhooks.tables import DeliveryRow, EndpointRow, deliveries, endpoints
from app.proof.events import SERVICE_LOG, Event
from app.proof.statements import Checkpoint
from app.storage.transaction import Transaction

Topic = Literal["enrollment", "correction", "unblinding", "state", "checkpoint"]

TOPICS: dict[str, Topic] = {
    Event.ENROLLMENT_ASSIGNED: "enrollment",
    Event.ENROLLMENT_OUTSIDE: "enrollment",
    Event.ENROLLMENT_RECOVERED: "enrollment",
    Event.ENROLLMENT_CORRECTED: "correction",
    Event.PARTICIPANT_UNBLINDED: "unblinding",
    Event.TRIAL_SEALED: "state",
    Event.TRIAL_PAUSED: "state",
    Event.TRIAL_RESUMED: "state",
    Event.TRIAL_CLOSED: "state",
    Event.TRIAL_RELEASED: "state",
    Event.SITE_DEACTIVATED: "state",
    Event.SITE_REACTIVATED: "state",
}
# Only these fields leave. No entry holds an arm or a code, and this keeps list positions in too.
SENT = ("participant", "number", "site", "stratum", "kind", "new_participant", "new_stratum", "duplicate_of")
# The next change's checkpoint covers these, so a flood of refusals is not a flood of deliveries.
NO_CHECKPOINT = {
    Event.CALL_REFUSED,
    Event.ENROLLMENT_VIEWED,
    Event.ENROLLMENTS_LISTED,
    Event.ENROLLMENT_REPEATED,
}


@dataclass(frozen=True)
class Message:
    type: str
    time: str
    data: dict[str, Any]

    @property
    def body(self) -> str:
        return compact_json({"type": self.type, "timestamp": self.time, "data": self.data}).decode()


def new_id() -> str:
    return f"msg_{secrets.token_hex(16)}"


def fill_outbox(tx: Transaction, head: Checkpoint, entries: Sequence[dict[str, Any]]) -> None:
    if head.log == SERVICE_LOG or all(entry["event"] in NO_CHECKPOINT for entry in entries):
        return
    trial_id = head.log.removeprefix("trial/")
    if not (listening := tx.find(endpoints, trial=trial_id)):
        return
    messages: list[tuple[Topic, Message]] = []
    for entry in entries:
        if topic := TOPICS.get(entry["event"]):
            data = {"trial": trial_id} | {name: entry["data"][name] for name in SENT if name in entry["data"]}
            messages.append((topic, Message(str(entry["event"]), entry["time"], data)))
    signed = {"trial": trial_id, "checkpoint": tx.keyring.signer.sign(head.text)}
    messages.append(("checkpoint", Message("checkpoint.created", entries[-1]["time"], signed)))
    rows = [
        _delivery(endpoint, message, tx.now())
        for endpoint in listening
        for topic, message in messages
        if topic in endpoint["events"].split()
    ]
    tx.insert(deliveries, rows)


def _delivery(endpoint: EndpointRow, message: Message, now: str) -> DeliveryRow:
    return DeliveryRow(
        id=new_id(),
        trial=endpoint["trial"],
        endpoint=endpoint["id"],
        type=message.type,
        body=message.body,
        created_at=message.time,
        status="pending",
        attempts=0,
        due_at=now,
        error=None,
    )
