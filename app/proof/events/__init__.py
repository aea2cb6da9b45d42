"""The events that a log can hold. The writer, the verifier, the doctor and the log's readers share them.

An event's name is never changed or reused, and its data may only gain fields.
"""

from collections.abc import Mapping
from typing import Any

from app.proof.events import accounts, enrollments, integrations, kits, logs, trials
from app.proof.events.base import Event

EXPORT_FORMATS = {1: "sealedlot-audit-1", 2: "sealedlot-audit-2"}
RELEASE_FORMATS = {1: "sealedlot-release-1", 2: "sealedlot-release-2"}
SERVICE_LOG = "service"

EVENTS: dict[str, type[Event]] = {
    kind.name: kind
    for module in (accounts, enrollments, integrations, kits, logs, trials)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, Event) and "name" in vars(kind)
}


def trial_log(trial_id: str) -> str:
    return f"trial/{trial_id}"


def event_of(entry: Mapping[str, Any]) -> Event | None:
    """The event that an entry holds, or None if its name is unknown. Malformed data is a ValueError."""
    kind = EVENTS.get(entry["event"])
    if kind is None:
        return None
    return kind.model_validate(entry["data"])


def sentence(entry: Mapping[str, Any]) -> str:
    """What happened, in words. It is empty for an event that is unknown."""
    event = event_of(entry)
    return event.sentence() if event else ""
