"""Every way in which the service says no. Codes are stable: programs are written against them."""

from typing import ClassVar


class UnusableInput(Exception):
    """A file, flag or setting that a command cannot work with. Commands exit 2."""


class Refusal(Exception):
    """Raised with a sentence that names the cause. The class adds what to do next."""

    status: ClassVar[int]
    code: ClassVar[str]
    advice: ClassVar[str]

    @property
    def detail(self) -> str:
        return f"{self} {self.advice}".strip()


class Unauthenticated(Refusal):
    status = 401
    code = "unauthenticated"
    advice = "Nothing was assigned or changed. Send a valid token as 'Authorization: Bearer TOKEN'."


class Forbidden(Refusal):
    status = 403
    code = "forbidden"
    advice = "Nothing was assigned or changed. Ask the admin if you need this access."


class NotFound(Refusal):
    status = 404
    code = "not_found"
    advice = "Nothing was assigned or changed. Check the spelling."


class MethodNotAllowed(Refusal):
    status = 405
    code = "method_not_allowed"
    advice = "Nothing was assigned or changed. See /docs for the routes."


class AlreadyExists(Refusal):
    status = 409
    code = "already_exists"
    advice = "Nothing was changed."


class WrongState(Refusal):
    status = 409
    code = "wrong_state"
    advice = "Nothing was changed."


class RoleConflict(Refusal):
    status = 409
    code = "role_conflict"
    advice = "Nothing was changed. Past grants count too, so give this role to someone else."


class ParticipantConflict(Refusal):
    status = 409
    code = "participant_conflict"
    advice = "Nothing new was assigned. Check the id, the site and the stratum, or look the participant up."


class StratumExhausted(Refusal):
    status = 409
    code = "stratum_exhausted"
    advice = "Nothing was assigned. Ask the trial statistician to extend the list."


class TrialNotOpen(Refusal):
    status = 409
    code = "trial_not_open"
    advice = "Nothing was assigned. Ask the trial statistician."


class SiteInactive(Refusal):
    status = 409
    code = "site_inactive"
    advice = "Nothing was assigned. Ask the trial statistician to reactivate the site."


class CapReached(Refusal):
    status = 409
    code = "cap_reached"
    advice = "Nothing was assigned. Ask the trial statistician."


class KitsUnavailable(Refusal):
    status = 409
    code = "kits_unavailable"
    advice = "Nothing was assigned or changed. Ask the trial pharmacist for more kits."


class AlreadyApproved(Refusal):
    status = 409
    code = "already_approved"
    advice = "Nothing was changed. The release now needs the other role's approval."


class TooLarge(Refusal):
    status = 413
    code = "too_large"
    advice = "Nothing was assigned or changed. Send less."


class InvalidRequest(Refusal):
    status = 422
    code = "invalid_request"
    advice = "Nothing was assigned or changed. Correct the call and send it again."


class InvalidDesign(Refusal):
    status = 422
    code = "invalid_design"
    advice = "Nothing was stored. Correct the design and send it again."


class UnknownSite(Refusal):
    status = 422
    code = "unknown_site"
    advice = "Nothing was assigned. Check the site's code, or ask the trial statistician to add the site."


class InvalidStratum(Refusal):
    status = 422
    code = "invalid_stratum"
    advice = "Nothing was assigned. Give one level for each of the trial's factors."


class NotEligible(Refusal):
    status = 422
    code = "not_eligible"
    advice = "Nothing was assigned. Enroll only a participant who meets every criterion."


class InvalidParticipant(Refusal):
    status = 422
    code = "invalid_participant"
    advice = "Nothing was assigned or changed. Check the participant's id."


class InvalidList(Refusal):
    status = 422
    code = "invalid_list"
    advice = "Nothing was stored. Correct the file and send it again."


class HostNotAllowed(Refusal):
    status = 422
    code = "host_not_allowed"
    advice = "Nothing was stored or sent. Ask the operator to list the host."


class RedcapMismatch(Refusal):
    status = 422
    code = "redcap_mismatch"
    advice = "Nothing was stored. Correct the settings or the REDCap project, and connect again."


class RedcapUnavailable(Refusal):
    status = 424
    code = "redcap_unavailable"
    advice = "Nothing was assigned or changed. Try again, or ask REDCap's administrator."


class InternalError(Refusal):
    status = 500
    code = "internal_error"
    advice = "The call may have taken effect. Repeat the same call, and tell the operator if it fails again."


class OutcomeUnknown(Refusal):
    status = 503
    code = "outcome_unknown"
    advice = "The call may have taken effect. Repeat the same call: it never opens a second envelope."


class DataDamaged(Refusal):
    status = 503
    code = "data_damaged"
    advice = "Nothing was assigned or changed. Tell the operator: the database was altered from outside."


class RateLimited(Refusal):
    status = 429
    code = "rate_limited"
    advice = "Nothing was assigned or changed. Wait a moment, then repeat the call."


class Overloaded(Refusal):
    status = 503
    code = "overloaded"
    advice = "Nothing was assigned or changed. Wait a moment, then repeat the same call."


class LogRolledBack(Refusal):
    status = 503
    code = "log_rolled_back"
    advice = "Nothing was assigned or changed. The operator must run `sealedlot recover`. Keep all receipts."
