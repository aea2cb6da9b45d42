"""Log entries as sentences."""

from collections import defaultdict
from typing import Any

from app.proof.events import Event

SENTENCES: dict[str, str] = {
    Event.SERVICE_CREATED: "Set up the service.",
    Event.KEY_ROTATED: "Rotated the master key.",
    Event.PRINCIPAL_CREATED: "Created the account {principal}.",
    Event.PRINCIPAL_REVOKED: "Revoked the account {principal}.",
    Event.GRANT_ADDED: "Gave {principal} the role {grant}.",
    Event.GRANT_ENDED: "Took the role {grant} from {principal}.",
    Event.GRANT_INHERITED: "Before this trial was created, {principal} was given the role {grant}.",
    Event.PRINCIPAL_INVITED: "Made an invitation link for {principal}.",
    Event.PASSWORD_SET: "Set the password of {principal}.",
    Event.TOTP_SET: "Set up one-time codes for {principal}.",
    Event.SIGNED_IN: "Signed in.",
    Event.SIGN_IN_FAILED: "Gave a wrong password or code ({failures} in a row).",
    Event.TOKEN_ROTATED: "Replaced the token of {principal}.",
    Event.TRIAL_CREATED: "Created the draft of {trial}.",
    Event.TRIAL_EDITED: "Changed the draft.",
    Event.TRIAL_SEALED: "Sealed the trial ({mode}, {blinding}).",
    Event.LIST_UPLOADED: "Uploaded a list to the draft.",
    Event.LIST_SEALED: "Sealed a segment of the list {list}.",
    Event.LIST_RETIRED: "Retired the list {list}.",
    Event.ENROLLMENT_ASSIGNED: "Enrolled {participant} as {number}.",
    Event.ENROLLMENT_REPEATED: "Repeated the enrollment of {participant}, and got the same answer.",
    Event.ENROLLMENT_VIEWED: "Looked up {participant} ({number}).",
    Event.ENROLLMENTS_LISTED: "Listed these enrollments: {numbers}.",
    Event.ENROLLMENT_RECOVERED: "Took {participant} ({number}) back in from a receipt.",
    Event.TRIAL_PAUSED: "Paused the trial.",
    Event.TRIAL_RESUMED: "Resumed the trial.",
    Event.TRIAL_CLOSED: "Closed the trial.",
    Event.TRIAL_EXTENDED: "Extended lists.",
    Event.TRIAL_RELEASED: "Released the trial.",
    Event.CAPS_CHANGED: "Changed the caps.",
    Event.SITE_ADDED: "Added the site {site}.",
    Event.SITE_DEACTIVATED: "Deactivated the site {site}.",
    Event.SITE_REACTIVATED: "Reactivated the site {site}.",
    Event.LEVEL_ADDED: "Added the level {level} to {factor}.",
    Event.ENROLLMENT_CORRECTED: "Recorded a correction to {number} ({kind}){corrected}.",
    Event.ENROLLMENT_OUTSIDE: "Recorded {participant} as {number}, assigned OUTSIDE the service.",
    Event.PARTICIPANT_UNBLINDED: "UNBLINDED {participant} ({number}).",
    Event.ENROLLMENTS_EXPORTED: "Exported the enrollments as {format}.",
    Event.BALANCE_VIEWED: "Read the balance report.",
    Event.KITS_ADDED: "Added kits to the depot: {count}.",
    Event.KITS_SHIPPED: "Sent kits to {site}: {count}.",
    Event.KITS_MARKED: "Marked kits as {status}: {count}.",
    Event.KITS_VIEWED: "Looked at the kits and their arms.",
    Event.KIT_REPLACED: "Replaced the kit of {participant} ({number}).",
    Event.RELEASE_APPROVED: "Approved the release, with the study database locked.",
    Event.RELEASE_EXPORTED: "Downloaded the release.",
    Event.NOTE_REDACTED: "Redacted the note of entry {entry}.",
    Event.WEBHOOK_ADDED: "Added the webhook {webhook}, which sends to {host}: {events}.",
    Event.WEBHOOK_REMOVED: "Removed the webhook {webhook}.",
    Event.WEBHOOK_DISABLED: "Disabled the webhook {webhook}, as its receiver asked.",
    Event.WEBHOOK_RESENT: "Sent a delivery of the webhook {webhook} again.",
    Event.REDCAP_CONNECTED: "Connected the REDCap project {project} at {host}, which is sent: {writes}.",
    Event.REDCAP_DISCONNECTED: "Disconnected REDCap.",
    Event.REDCAP_TRIGGER_REPLACED: "Replaced the secret of REDCap's trigger.",
    Event.REDCAP_RECONCILED: "Compared the codes with REDCap's. Discrepancies: {discrepancies}.",
    Event.LOG_EXPORTED: "Exported the log as {format}.",
    Event.LOG_RECOVERED: "Recovered the log after a restore.",
    Event.CALL_REFUSED: "Was refused ({code}) at: {action}.",
}

# Readings of a log that make no file.
READINGS = {"page": "Read the log.", "verification": "Had the service verify the log."}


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
    if entry["event"] == Event.LOG_EXPORTED and data["format"] in READINGS:
        return READINGS[data["format"]]
    words = defaultdict(str, {name: in_words(value) for name, value in data.items()})
    words["action"] = words["action"].replace("_", " ")
    now = data.get("new_participant") or data.get("new_stratum") or data.get("duplicate_of")
    words["corrected"] = f": {in_words(now)}" if now else ""
    if "role" in data:
        words["grant"] = _grant(data)
    said = SENTENCES.get(entry["event"], "").format_map(words)
    return f"{said} The allocation was shown." if data.get("revealed") else said
