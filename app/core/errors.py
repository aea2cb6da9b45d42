"""Every way in which the service says no. Codes are stable: programs are written against them."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar

NOTHING_DONE = "Nothing was assigned or changed."
NOTHING_ASSIGNED = "Nothing was assigned."
NOTHING_CHANGED = "Nothing was changed."
NOTHING_STORED = "Nothing was stored."
MAY_BE_DONE = "It may have taken effect."


class UnusableInput(Exception):
    """A file, flag or setting that a command cannot work with. Commands exit 2."""


class Reader(Enum):
    """Who reads an error, and so which next step they can take."""

    PROGRAM = auto()
    COMMAND = auto()
    PAGE = auto()


@dataclass(frozen=True)
class FieldError:
    """What is wrong with one field of a request."""

    field: str
    """Its path, such as `arms[0].code`. Empty where the request as a whole is at fault."""
    code: str
    message: str


class Refusal(Exception):
    """A call that was not carried out, or not known to be.

    It is raised with a sentence that names the cause, in words that suit every reader: no route, flag or
    form. The class adds what became of the call, and each reader's next step.
    """

    status: ClassVar[int]
    code: ClassVar[str]
    outcome: ClassVar[str]
    advice: ClassVar[str] = ""
    command_advice: ClassVar[str | None] = None
    page_advice: ClassVar[str | None] = None
    usual_field: ClassVar[str | None] = None

    def __init__(
        self,
        cause: str = "",
        *,
        field: str | None = None,
        errors: Iterable[FieldError] = (),
        says_what_to_do: bool = False,
    ) -> None:
        """Give `field` where one field is the cause, or `errors` where there may be several."""
        super().__init__(cause)
        self.cause = cause
        self.says_what_to_do = says_what_to_do  # so that the class's advice would not fit
        self.how_to_repeat = ""
        self.errors = list(errors)
        field = field or self.usual_field
        if field and not self.errors:
            self.errors.append(FieldError(field, self.code, cause))

    @property
    def may_have_taken_effect(self) -> bool:
        """Whether to repeat such a call depends on the call, so whoever shows it sets `how_to_repeat`."""
        return self.outcome == MAY_BE_DONE

    @classmethod
    def advice_for(cls, reader: Reader) -> str:
        """What became of the call, and what this reader can do next."""
        own_advice = {Reader.COMMAND: cls.command_advice, Reader.PAGE: cls.page_advice}
        return f"{cls.outcome} {own_advice.get(reader) or cls.advice}".strip()

    def explain(self, reader: Reader) -> str:
        """The cause, followed by the advice for this reader."""
        parts = [
            self.cause,
            self.outcome if self.says_what_to_do else self.advice_for(reader),
            self.how_to_repeat,
        ]
        return " ".join(part for part in parts if part)

    @property
    def detail(self) -> str:
        """The explanation that the API gives."""
        return self.explain(Reader.PROGRAM)


class Unauthenticated(Refusal):
    status = 401
    code = "unauthenticated"
    outcome = NOTHING_DONE
    advice = "Send a valid token as 'Authorization: Bearer TOKEN'."
    command_advice = "Set SEALEDLOT_TOKEN to a valid token."
    page_advice = "Sign in again."


class Forbidden(Refusal):
    status = 403
    code = "forbidden"
    outcome = NOTHING_DONE
    advice = "Ask the admin if you need this access."


class NotFound(Refusal):
    status = 404
    code = "not_found"
    outcome = NOTHING_DONE
    advice = "Check the spelling."


class MethodNotAllowed(Refusal):
    status = 405
    code = "method_not_allowed"
    outcome = NOTHING_DONE
    advice = "See /docs for the routes."
    command_advice = "Check that the command and the service are of one release."
    page_advice = "Load the page again."


class AlreadyExists(Refusal):
    status = 409
    code = "already_exists"
    outcome = NOTHING_CHANGED


class WrongState(Refusal):
    status = 409
    code = "wrong_state"
    outcome = NOTHING_CHANGED


class NeedsNewLists(Refusal):
    status = 409
    code = "needs_new_lists"
    outcome = NOTHING_CHANGED
    advice = "To go ahead, send it again with `retire_lists`: true."
    command_advice = "To go ahead, run it again with --retire-lists."
    page_advice = "To go ahead, confirm that the lists are to be retired."
    usual_field = "retire_lists"


class RoleConflict(Refusal):
    status = 409
    code = "role_conflict"
    outcome = NOTHING_CHANGED
    advice = "A role that an account has used counts for ever, so give this one to someone else."


class ParticipantConflict(Refusal):
    status = 409
    code = "participant_conflict"
    outcome = "Nothing new was assigned."
    advice = "Check the id, the site and the stratum, or look the participant up."
    usual_field = "participant"


class StratumExhausted(Refusal):
    status = 409
    code = "stratum_exhausted"
    outcome = NOTHING_ASSIGNED
    advice = "Ask the trial statistician to extend the list."


class TrialNotOpen(Refusal):
    status = 409
    code = "trial_not_open"
    outcome = NOTHING_ASSIGNED
    advice = "Ask the trial statistician."


class SiteInactive(Refusal):
    status = 409
    code = "site_inactive"
    outcome = NOTHING_ASSIGNED
    advice = "Ask the trial statistician to reactivate the site."
    usual_field = "site"


class CapReached(Refusal):
    status = 409
    code = "cap_reached"
    outcome = NOTHING_ASSIGNED
    advice = "Ask the trial statistician."


class PrerequisiteNotMet(Refusal):
    status = 409
    code = "prerequisite_not_met"
    outcome = NOTHING_ASSIGNED
    advice = "Look the participant up, to see which assignments they have."


class KitsUnavailable(Refusal):
    status = 409
    code = "kits_unavailable"
    outcome = NOTHING_DONE
    advice = "The trial pharmacist can supply more."


class AlreadyApproved(Refusal):
    status = 409
    code = "already_approved"
    outcome = NOTHING_CHANGED
    advice = "The release now needs the other role's approval."


class TooLarge(Refusal):
    status = 413
    code = "too_large"
    outcome = NOTHING_DONE
    advice = "Send less."


class InvalidRequest(Refusal):
    status = 422
    code = "invalid_request"
    outcome = NOTHING_DONE
    advice = "Correct the call and send it again."
    command_advice = "Correct the command and run it again."
    page_advice = "Correct it and try again."


class InvalidDesign(Refusal):
    status = 422
    code = "invalid_design"
    outcome = NOTHING_STORED
    advice = "Correct the design and send it again."
    command_advice = "Correct the design and run the command again."
    page_advice = "Correct it and try again."


class UnknownSite(Refusal):
    status = 422
    code = "unknown_site"
    outcome = NOTHING_ASSIGNED
    advice = "Check the site's code, or ask the trial statistician to add the site."
    usual_field = "site"


class InvalidStratum(Refusal):
    status = 422
    code = "invalid_stratum"
    outcome = NOTHING_ASSIGNED
    advice = "Give one level for each of the trial's factors."
    usual_field = "stratum"


class NotEligible(Refusal):
    status = 422
    code = "not_eligible"
    outcome = NOTHING_ASSIGNED
    advice = "Enroll only a participant who meets the protocol's conditions."
    usual_field = "eligibility"


class InvalidParticipant(Refusal):
    status = 422
    code = "invalid_participant"
    outcome = NOTHING_DONE
    advice = "Check the participant's id."
    usual_field = "participant"


class InvalidList(Refusal):
    status = 422
    code = "invalid_list"
    outcome = NOTHING_STORED
    advice = "Correct the file and send it again."
    command_advice = "Correct the file and run the command again."
    page_advice = "Correct the file and choose it again."
    usual_field = "file"


class IdempotencyKeyReused(Refusal):
    status = 422
    code = "idempotency_key_reused"
    outcome = "This request was not carried out."
    advice = "Its Idempotency-Key came with another request before. Give each new request a new one."
    command_advice = "Its key came with another command before. Give each new command a new key, or none."
    page_advice = (
        "This form was sent once before, with other answers, and that took effect. "
        "Send it again only if you want both."
    )


class HostNotAllowed(Refusal):
    status = 422
    code = "host_not_allowed"
    outcome = "Nothing was stored or sent."
    advice = "Ask the operator to list the host."
    usual_field = "url"


class RedcapMismatch(Refusal):
    status = 422
    code = "redcap_mismatch"
    outcome = NOTHING_STORED
    advice = "Correct the settings or the REDCap project, and connect again."


class RedcapUnavailable(Refusal):
    status = 424
    code = "redcap_unavailable"
    outcome = NOTHING_DONE
    advice = "Try again, or ask REDCap's administrator."


class RateLimited(Refusal):
    status = 429
    code = "rate_limited"
    outcome = NOTHING_DONE
    advice = "Wait a moment, then try again."


class InternalError(Refusal):
    status = 500
    code = "internal_error"
    outcome = MAY_BE_DONE
    advice = "Tell the operator if it fails again."


class OutcomeUnknown(Refusal):
    status = 503
    code = "outcome_unknown"
    outcome = MAY_BE_DONE


class DataDamaged(Refusal):
    status = 503
    code = "data_damaged"
    outcome = NOTHING_DONE
    advice = "Tell the operator: the database was altered from outside."


class Overloaded(Refusal):
    status = 503
    code = "overloaded"
    outcome = NOTHING_DONE
    advice = "Wait a moment, then try again."


class LogRolledBack(Refusal):
    status = 503
    code = "log_rolled_back"
    outcome = NOTHING_DONE
    advice = "The operator must run `sealedlot recover`. Keep all receipts."
    page_advice = "Tell the operator, who must recover the trial. Keep all receipts."
