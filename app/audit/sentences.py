"""Log entries as sentences."""

from collections import defaultdict
from typing import Any

from app.proof.events import Event

SENTENCES: dict[str, str] = {
    Event.SERVICE_CREATED: "Set up the service.",
    Event.PRINCIPAL_CREATED: "Created the account {principal}.",
    Event.PRINCIPAL_REVOKED: "Revoked the account {principal}.",
    Event.GRANT_ADDED: "Gave {principal} the role {grant}.",
    Event.GRANT_ENDED: "Took the role {grant} from {principal}.",
    Event.GRANT_INHERITED: "Before this trial was created, {principal} was given the role {grant}.",
    Event.TOKEN_ROTATED: "Replaced the token of {principal}.",
    Event.TRIAL_CREATED: "Created the draft of {trial}.",
    Event.TRIAL_EDITED: "Changed the draft.",
    Event.TRIAL_SEALED: "Sealed the trial ({mode}, {blinding}).",
    Event.LIST_SEALED: "Sealed a segment of the list {list}.",
    Event.LIST_RETIRED: "Retired the list {list}.",
    Event.ENROLLMENT_ASSIGNED: "Enrolled {participant} as {number}.",
    Event.ENROLLMENT_REPEATED: "Repeated the enrollment of {participant}, and got the same answer.",
    Event.ENROLLMENT_VIEWED: "Looked up {participant} ({number}).",
    Event.ENROLLMENTS_LISTED: "Listed these enrollments: {numbers}.",
    Event.ENROLLMENT_RECOVERED: "Took {participant} ({number}) back in from a receipt.",
    Event.LOG_EXPORTED: "Exported the log as {format}.",
    Event.LOG_RECOVERED: "Recovered the log after a restore.",
    Event.CALL_REFUSED: "Was refused ({code}) at: {action}.",
}


def in_words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {level}" for name, level in value.items())
    if isinstance(value, list):
        return ", ".join(map(in_words, value))
    return "" if value is None else str(value)


def _grant(data: dict[str, Any]) -> str:
    trial = f" in {data['trial']}" if data.get("trial") else ""
    sites = f" at {in_words(data['sites'])}" if data.get("sites") else ""
    ended = f", which ended at {data['ended_at']}" if data.get("ended_at") else ""
    return f"{data['role']}{trial}{sites}{ended}"


def sentence(entry: dict[str, Any]) -> str:
    data = entry["data"]
    words = defaultdict(str, {name: in_words(value) for name, value in data.items()})
    words["action"] = words["action"].replace("_", " ")
    if "role" in data:
        words["grant"] = _grant(data)
    said = SENTENCES.get(entry["event"], "").format_map(words)
    return f"{said} The allocation was shown." if data.get("revealed") else said
