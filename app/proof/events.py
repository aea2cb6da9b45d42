"""The names of log entries. A name is never changed or reused."""

from enum import StrEnum

EXPORT_FORMAT = "sealedlot-audit-1"
SERVICE_LOG = "service"


def trial_log(trial_id: str) -> str:
    return f"trial/{trial_id}"


class Event(StrEnum):
    SERVICE_CREATED = "service.created"
    PRINCIPAL_CREATED = "principal.created"
    PRINCIPAL_REVOKED = "principal.revoked"
    GRANT_ADDED = "grant.added"
    GRANT_ENDED = "grant.ended"
    GRANT_INHERITED = "grant.inherited"
    TOKEN_ROTATED = "token.rotated"
    TRIAL_CREATED = "trial.created"
    TRIAL_EDITED = "trial.edited"
    TRIAL_SEALED = "trial.sealed"
    LIST_SEALED = "list.sealed"
    LIST_RETIRED = "list.retired"
    ENROLLMENT_ASSIGNED = "enrollment.assigned"
    ENROLLMENT_REPEATED = "enrollment.repeated"
    ENROLLMENT_VIEWED = "enrollment.viewed"
    ENROLLMENTS_LISTED = "enrollments.listed"
    ENROLLMENT_RECOVERED = "enrollment.recovered"
    LOG_EXPORTED = "log.exported"
    LOG_RECOVERED = "log.recovered"
    CALL_REFUSED = "call.refused"
