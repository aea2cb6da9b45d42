"""Who may do what, and who may see what. These two tables are the only place where a role gets a right."""

from dataclasses import dataclass
from enum import Enum, StrEnum
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from app.core.errors import Forbidden
from app.core.text import fold, listed, quoted
from app.core.validation import Flag, InvalidField, Line40, Model, TrialId, unless_set


class Role(StrEnum):
    ADMIN = "admin"
    STATISTICIAN = "statistician"
    ENROLLER = "enroller"
    INVESTIGATOR = "investigator"
    PHARMACIST = "pharmacist"
    ANALYST = "analyst"
    AUDITOR = "auditor"
    MANAGER = "manager"
    MONITOR = "monitor"


ANYONE = tuple(Role)
ENROLLING = (Role.ENROLLER, Role.INVESTIGATOR)
UNBLINDED = (Role.PHARMACIST, Role.ANALYST)
AT_SITES = (*ENROLLING, Role.PHARMACIST)
OVERSEEING = (Role.STATISTICIAN, Role.ANALYST, Role.AUDITOR)
MAY_HAVE_SITES = (*AT_SITES, Role.MONITOR)
RUNNING_IT = (Role.STATISTICIAN, Role.MANAGER)
INVITED_BY_MANAGERS = (*ENROLLING, Role.MONITOR)
IN_TRIAL = (*MAY_HAVE_SITES, *OVERSEEING, Role.MANAGER)


class Action(Enum):
    """Its name in the log, the roles that may do it, and the roles that may in a test-mode trial only."""

    IDENTIFY = "identify", ANYONE
    LIST_TRIALS = "list_trials", ANYONE
    MANAGE_PRINCIPALS = "manage_principals", (Role.ADMIN,)
    # A manager reaches only the accounts and grants of INVITED_BY_MANAGERS, in its own trials.
    INVITE = "manage_principals", (Role.ADMIN, Role.MANAGER)
    LIST_ACCESS = "list_access", (Role.ADMIN, Role.AUDITOR, *RUNNING_IT)
    VIEW_MAIL = "view_mail", (Role.ADMIN,)
    READ_SERVICE_LOG = "read_service_log", (Role.ADMIN,)
    CREATE_TRIAL = "create_trial", (Role.STATISTICIAN,)
    VIEW_TRIAL = "view_trial", IN_TRIAL
    EDIT_DRAFT = "edit_draft", (Role.STATISTICIAN,)
    IMPORT_LIST = "import_list", (Role.STATISTICIAN,)
    SEAL = "seal", (Role.STATISTICIAN,)
    VIEW_LISTS = "view_lists", (Role.STATISTICIAN,)
    VIEW_LOW_LISTS = "view_lists", RUNNING_IT
    CHANGE_STATE = "change_state", (Role.STATISTICIAN,)
    START_AND_STOP = "change_state", RUNNING_IT  # pausing and resuming the trial or a site
    AMEND = "amend", (Role.STATISTICIAN,)
    AMEND_SITES = "amend", RUNNING_IT  # added sites; their names and time zones; the contacts
    LIST_AMENDMENTS = "list_amendments", OVERSEEING
    ENROLL = "enroll", ENROLLING, (Role.STATISTICIAN,)
    CHECK = "check_enrollment", ENROLLING, (Role.STATISTICIAN,)
    LOOK_UP = "look_up", (*MAY_HAVE_SITES, Role.ANALYST), (Role.STATISTICIAN,)
    CORRECT = "correct", (Role.INVESTIGATOR,)
    RECORD_OUTSIDE = "record_outside", (Role.INVESTIGATOR,)
    UNBLIND = "unblind", (Role.INVESTIGATOR,)
    LIST_UNBLINDINGS = "list_unblindings", (*OVERSEEING, Role.MONITOR)
    MANAGE_KITS = "manage_kits", (Role.PHARMACIST,)
    REPLACE_KIT = "replace_kit", (Role.INVESTIGATOR, Role.PHARMACIST)
    DISPENSE = "dispense", AT_SITES, (Role.STATISTICIAN,)
    VIEW_SHELF = "view_shelf", AT_SITES, (Role.STATISTICIAN,)
    RECEIVE_KITS = "receive_kits", AT_SITES, (Role.STATISTICIAN,)
    APPROVE_RELEASE = "approve_release", (Role.STATISTICIAN, Role.ANALYST)
    READ_RELEASE = "read_release", OVERSEEING
    EXPORT = "export_enrollments", (*MAY_HAVE_SITES, *OVERSEEING)
    RECRUITMENT = "report_recruitment", (*IN_TRIAL, Role.ADMIN)
    BALANCE = "report_balance", (Role.ANALYST,)
    METHODS = "report_methods", OVERSEEING
    MANAGE_WEBHOOKS = "manage_webhooks", (Role.STATISTICIAN,)
    CONNECT_REDCAP = "connect_redcap", ENROLLING, (Role.STATISTICIAN,)
    VIEW_REDCAP = "view_redcap", (*ENROLLING, Role.STATISTICIAN)
    REDACT = "redact", (Role.AUDITOR,)
    READ_LOG = "read_log", (Role.AUDITOR, Role.ANALYST)
    READ_CHECKPOINT = "read_checkpoint", OVERSEEING

    def __init__(self, logged_as: str, roles: tuple[Role, ...], rehearsing: tuple[Role, ...] = ()) -> None:
        self.logged_as = logged_as
        self.roles = roles
        self.rehearsing = rehearsing


@dataclass(frozen=True, eq=False)
class _SeenBy:
    always: tuple[Role, ...]
    if_open_label: tuple[Role, ...] = ()
    once_released: tuple[Role, ...] = ()


class Sight(Enum):
    """What a reply may hold, and for whom. A role that is not named here is never shown it."""

    # The arms of those who are enrolled. Nobody is shown an arm that has not been given.
    ARMS = _SeenBy(UNBLINDED, if_open_label=ENROLLING, once_released=OVERSEEING)
    # Their codes and kits. In an open trial, whoever is not shown the arm gets the number as the code.
    CODES = _SeenBy(MAY_HAVE_SITES + UNBLINDED, once_released=OVERSEEING)
    # The method, a concealed ratio, the lists' length, the caps and the design's warnings, which all
    # help to guess.
    METHOD = _SeenBy((Role.STATISTICIAN,))
    FINAL_METHODS_REPORT = _SeenBy((Role.STATISTICIAN,), once_released=OVERSEEING)
    # How many kits of each arm a site or the depot holds, or anything that follows from that.
    STOCK = _SeenBy((Role.PHARMACIST,))
    PERIODS = _SeenBy(OVERSEEING)
    APPROVALS = _SeenBy(OVERSEEING)
    LOG_POSITIONS = _SeenBy(OVERSEEING)
    # The reasons that people gave, and those of them that could tell an arm.
    NOTES = _SeenBy((Role.ANALYST, Role.AUDITOR))
    UNBLINDING_NOTES = _SeenBy((Role.ANALYST,), once_released=(Role.AUDITOR,))

    def roles(self, *, open_label: bool, released: bool) -> tuple[Role, ...]:
        seen_by: _SeenBy = self.value
        roles = seen_by.always
        if open_label:
            roles += seen_by.if_open_label
        if released:
            roles += seen_by.once_released
        return roles


class Grant(Model):
    """A role, in one trial and perhaps at some of its sites."""

    role: Role
    trial: TrialId | None = Field(None, description="Left out for an admin, or a statistician of all trials.")
    sites: Annotated[tuple[Line40, ...], Field(min_length=1, max_length=5000)] | None = Field(
        None, description="For an enroller, investigator, pharmacist or monitor. Left out: all sites."
    )
    blinded: Flag = unless_set(
        False, "For an enroller or investigator who must see no arm, even in an open trial."
    )

    @model_validator(mode="after")
    def _fits_its_role(self) -> Self:
        if self.role is Role.ADMIN and self.trial is not None:
            raise InvalidField(
                "An admin covers the whole service, so leave out `trial`", code="not_allowed", path=("trial",)
            )
        if self.trial is None and self.role not in (Role.ADMIN, Role.STATISTICIAN):
            raise InvalidField(f"The role {self.role} needs a `trial`", code="needed", path=("trial",))
        if self.sites is not None and self.role not in MAY_HAVE_SITES:
            raise InvalidField(
                f"The role {self.role} covers all sites, so leave out `sites`",
                code="not_allowed",
                path=("sites",),
            )
        if self.blinded and self.role not in ENROLLING:
            raise InvalidField(
                "Only an enroller or investigator can be `blinded`", code="not_allowed", path=("blinded",)
            )
        return self

    @property
    def must_stay_blind(self) -> bool:
        """Whether it is promised to show no arm, even in an open trial."""
        return self.blinded or self.role in (Role.MANAGER, Role.MONITOR)

    def reaches(self, trial_id: str | None) -> bool:
        return self.trial is None or self.trial == trial_id

    def covers(self, site: str) -> bool:
        return self.sites is None or fold(site) in map(fold, self.sites)


@dataclass(frozen=True)
class Caller:
    """An authenticated principal, with the grants that it holds now."""

    name: str
    organisation: str
    grants: tuple[Grant, ...]
    credential: bytes | None = None  # the hash of the token that it came with

    def permit(self, action: Action, trial_id: str | None = None, *, rehearsal: bool = False) -> "Permit":
        """The grants that allow the action. Raises Forbidden where there are none."""
        roles = action.roles + action.rehearsing if rehearsal else action.roles
        about_no_trial = trial_id is None and action is not Action.CREATE_TRIAL
        grants = tuple(g for g in self.grants if g.role in roles and (about_no_trial or g.reaches(trial_id)))
        if not grants and action.roles != ANYONE:
            where = ""
            if action is Action.CREATE_TRIAL:
                where = " of all trials"
            elif trial_id:
                where = " in this trial"
            raise Forbidden(f"This needs the role {' or '.join(action.roles)}{where}.")
        permit = Permit(self, action, grants)
        if action is Action.CONNECT_REDCAP and permit.is_blinded:
            raise Forbidden("A blinded account cannot connect REDCap, which would show it codes and arms.")
        return permit

    def may(self, action: Action, trial_id: str) -> bool:
        try:
            self.permit(action, trial_id)
        except Forbidden:
            return False
        return True

    def actor(self, role: str) -> dict[str, str]:
        return {"name": self.name, "role": role, "organisation": self.organisation}


@dataclass(frozen=True)
class Permit:
    """A caller's right to one action in one trial."""

    caller: Caller
    action: Action
    grants: tuple[Grant, ...]

    @property
    def actor(self) -> dict[str, str]:
        return self.caller.actor(self.grants[0].role if self.grants else "none")

    def sees(self, sight: Sight, *, open_label: bool, released: bool) -> bool:
        """Whether the caller may see this at every site that the permit covers."""
        roles = sight.roles(open_label=open_label and not self.is_blinded, released=released)
        seeing = tuple(grant for grant in self.grants if self._role_of(grant) in roles)
        if not seeing or len(seeing) == len(self.grants):
            return bool(seeing)
        return Permit(self.caller, self.action, seeing).sites == self.sites

    @cached_property
    def is_blinded(self) -> bool:
        """A blinded grant overrides its holder's other grants in that trial."""
        return any(
            held.blinded and held.trial == grant.trial for held in self.caller.grants for grant in self.grants
        )

    def _role_of(self, grant: Grant) -> Role:
        """A statistician who rehearses is shown what an enroller would be."""
        return Role.ENROLLER if grant.role in self.action.rehearsing else grant.role

    @cached_property
    def sites(self) -> frozenset[str] | None:
        """The folded codes of the sites that it covers, or None for all."""
        if any(grant.sites is None for grant in self.grants):
            return None
        return frozenset(fold(site) for grant in self.grants for site in grant.sites or ())

    def covers(self, site: str) -> bool:
        return self.sites is None or fold(site) in self.sites

    def at(self, site: str) -> "Permit":
        """The part of this permit that holds at a site. Says the same whether or not the site exists."""
        grants = tuple(grant for grant in self.grants if grant.covers(site))
        if not grants:
            own = listed(code for grant in self.grants for code in grant.sites or ())
            raise Forbidden(f"Your access does not cover the site {quoted(site)}. It covers: {own}.")
        return Permit(self.caller, self.action, grants)


class _HostPermit(Permit):
    @property
    def actor(self) -> dict[str, str]:
        return self.caller.actor("host")

    def covers(self, site: str) -> bool:
        return True


HOST_PERMIT = _HostPermit(Caller("host", "", ()), Action.AMEND, ())
"""For what is done with the master key, on the service's own machine."""
