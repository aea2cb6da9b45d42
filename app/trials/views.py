"""A trial as each role may see it."""

from functools import cached_property

from pydantic import BaseModel, Field
from sqlalchemy import select

from app.audit.stamps import awaits_stamp
from app.core.context import Call
from app.core.errors import Forbidden
from app.core.names import MAIN
from app.core.pagination import PAGE_SIZE, Page, page_of, read_cursor
from app.core.permissions import Action, Permit, Sight
from app.core.text import fold
from app.core.validation import omitted
from app.design.design import Part
from app.design.elements import Blinding, Contact, Factor, Mode, Site
from app.design.gates import Cap, Criterion
from app.design.kits import Kits
from app.design.methods import Method
from app.design.options import After, Episodes, StratumException
from app.design.warnings import design_warnings
from app.proof.events import trial_log
from app.proof.events.trials import Cause
from app.trials.list_warnings import list_warnings
from app.trials.tables import trials
from app.trials.trial import Approval, Change, State, StoredPeriod, Trial, load_trial, read_trial

STATISTICIAN_ONLY = "For the statistician only."
NOT_STAMPED = (
    "The timestamp authority has not yet stamped the last sealing or change. "
    "If someone is enrolled from a new list before that, no stamp can show that the list came first."
)


class SiteView(BaseModel):
    code: str
    name: str | None
    active: bool
    time_zone: str | None = omitted("An IANA name.")
    levels: dict[str, str] | None = omitted("Those that all of its participants have.")
    unavailable_arms: list[str] | None = omitted("The optional arms that it does not offer.")


class TrialArm(BaseModel):
    code: str
    name: str
    ratio: int | None = Field(description="Null where the design conceals it from the caller.")
    optional: bool | None = omitted("True if a site or a participant may leave it out of a draw.")


class PeriodView(BaseModel):
    randomization: str
    period: int = Field(description="1 for the randomization's first.")
    began_at: str
    cause: Cause
    live: bool


class RandomizationView(BaseModel):
    """What each randomization has of its own."""

    blinding: Blinding
    arms: list[TrialArm]
    closed_arms: list[TrialArm] | None = omitted("Those that an amendment closed.")
    factors: list[Factor]
    stratify_by_site: bool
    eligibility: list[Criterion]
    kits: Kits | None
    episodes: Episodes | None = omitted("Where one person may be randomized afresh.")
    method: Method | None = omitted(STATISTICIAN_ONLY)
    exceptions: list[StratumException] | None = omitted(STATISTICIAN_ONLY)
    slots_per_stratum: int | None = omitted(STATISTICIAN_ONLY)
    caps: list[Cap] | None = omitted(STATISTICIAN_ONLY)

    @property
    def arm_choices(self) -> list[tuple[str, str]]:
        """The code and name of each open or closed arm."""
        return [(arm.code, arm.name) for arm in [*self.arms, *(self.closed_arms or ())]]


class FurtherRandomization(RandomizationView):
    name: str
    after: After | None = omitted("The earlier assignment that it needs.")


class TrialView(RandomizationView):
    """A trial, with its main randomization.

    No role is shown its seed, and site staff see their own sites only.
    """

    id: str
    title: str
    state: State
    mode: Mode
    randomizations: list[FurtherRandomization] | None = omitted("Those besides the main one.")
    same_arm_groups: bool | None = omitted("True where an enrollment may name `same_as`.")
    conceal_ratio: bool | None = omitted("True where only the statistician is shown the ratio.")
    periods: list[PeriodView] | None = omitted("For the statistician, the analyst and the auditor.")
    sites: list[SiteView]
    contacts: list[Contact] | None = omitted("Whom site staff can call.")
    target: int | None = omitted("How many participants are planned.")
    blinded_grant: bool | None = omitted("True if the caller is shown no arm, even where the trial is open.")
    participant_example: str | None = omitted("An id that would be accepted.")
    participant_pattern: str | None
    release_approvals: int
    approvals: list[Approval] | None = omitted("For the statistician, the analyst and the auditor.")
    created_at: str
    sealed_at: str | None
    has_list: bool | None = omitted("For the statistician: whether an imported draft has its list yet.")
    warnings: list[str] | None = omitted(STATISTICIAN_ONLY)
    list_warnings: list[str] | None = omitted("Those of `warnings` that are about a draft's uploaded list.")

    @property
    def parts(self) -> dict[str, RandomizationView]:
        """Every randomization by its name, `main` first."""
        return {MAIN: self, **{further.name: further for further in self.randomizations or ()}}

    @property
    def arm_names(self) -> dict[str, str]:
        """Of every open or closed arm, by its code."""
        arms = (arm for part in self.parts.values() for arm in [*part.arms, *(part.closed_arms or ())])
        return {arm.code: arm.name for arm in arms}

    @cached_property
    def sites_by_code(self) -> dict[str, SiteView]:
        return {site.code: site for site in self.sites}

    def time_zone_at(self, code: str | None) -> str | None:
        """That of this site. With none named, the one that all of these sites share, if they do."""
        if code in self.sites_by_code:
            return self.sites_by_code[code or ""].time_zone
        zones = {site.time_zone for site in self.sites}
        return zones.pop() if len(zones) == 1 else None

    def sites_that_fix(self, factor: str) -> list[str]:
        """The codes of those whose participants all have one level of a factor."""
        return [site.code for site in self.sites if fold(factor) in map(fold, site.levels or {})]

    @property
    def site_factors(self) -> list[Factor]:
        """Those that some site fixes."""
        factors = {factor.name: factor for part in self.parts.values() for factor in part.factors}
        return [factor for factor in factors.values() if self.sites_that_fix(factor.name)]

    @property
    def optional_arms(self) -> list[tuple[str, str]]:
        """The code and name of each."""
        return [(arm.code, arm.name) for part in self.parts.values() for arm in part.arms if arm.optional]

    @property
    def arms_with_kits(self) -> list[TrialArm]:
        """Closed ones too, whose participants may still need a kit."""
        parts = (part for part in self.parts.values() if part.kits)
        return [arm for part in parts for arm in [*part.arms, *(part.closed_arms or ())]]

    @property
    def has_kits(self) -> bool:
        return any(part.kits for part in self.parts.values())

    @property
    def has_resupply(self) -> bool:
        return any(part.kits and part.kits.resupply for part in self.parts.values())

    @property
    def has_blinding(self) -> bool:
        return bool(self.blinded_grant) or any(part.blinding == "blinded" for part in self.parts.values())


def _randomization_view(trial: Trial, part: Part, permit: Permit) -> RandomizationView:
    shows_method = trial.shows(Sight.METHOD, permit)
    shows_ratio = shows_method or not part.conceal_ratio
    closed = [arm for arm in trial.arms_of(part.name).values() if arm.code not in part.arms_by_code]
    view = RandomizationView(
        blinding=part.blinding,
        arms=[
            TrialArm(
                code=arm.code,
                name=arm.label,
                ratio=arm.ratio if shows_ratio else None,
                optional=arm.optional or None,
            )
            for arm in part.arms
        ],
        closed_arms=[TrialArm(code=arm.code, name=arm.label, ratio=None) for arm in closed] or None,
        factors=list(part.own_factors),
        stratify_by_site=part.stratify_by_site,
        eligibility=list(part.eligibility),
        kits=part.kits,
        episodes=part.episodes,
    )
    if shows_method:
        view.method = part.method
        view.exceptions = list(part.exceptions) or None
        view.slots_per_stratum = part.slots_per_stratum
        view.caps = list(part.caps)
    return view


def _site_view(trial: Trial, site: Site) -> SiteView:
    return SiteView(
        code=site.code,
        name=site.name,
        active=site.code not in trial.inactive_sites,
        time_zone=site.time_zone,
        levels=site.levels or None,
        unavailable_arms=list(site.unavailable_arms) or None,
    )


def describe(trial: Trial, permit: Permit) -> TrialView:
    design = trial.design
    main, *further = design.parts.values()
    randomizations = [
        FurtherRandomization(
            **dict(_randomization_view(trial, part, permit)), name=part.name, after=part.after
        )
        for part in further
    ]
    view = TrialView(
        **dict(_randomization_view(trial, main, permit)),
        id=trial.id,
        title=design.title or trial.id,
        state=trial.state,
        mode=design.mode,
        randomizations=randomizations or None,
        same_arm_groups=design.same_arm_groups or None,
        conceal_ratio=design.conceal_ratio or None,
        sites=[_site_view(trial, site) for site in design.sites if permit.covers(site.code)],
        contacts=list(design.contacts) or None,
        target=design.target,
        blinded_grant=permit.is_blinded or None,
        participant_example=design.example_id,
        participant_pattern=design.participant_pattern,
        release_approvals=design.release_approvals,
        created_at=trial.created_at,
        sealed_at=trial.sealed_at,
    )
    if trial.shows(Sight.METHOD, permit):
        if design.allocation == "imported" and trial.state is State.DRAFT:
            view.has_list = trial.staged is not None
        view.warnings = design_warnings(design, design.planned_size)
    if trial.shows(Sight.APPROVALS, permit):
        view.approvals = list(trial.approvals)
    if trial.shows(Sight.PERIODS, permit):
        view.periods = [_period_view(trial, stored) for stored in trial.periods]
    return view


def _period_view(trial: Trial, stored: StoredPeriod) -> PeriodView:
    return PeriodView(
        randomization=stored.randomization,
        period=trial.ordinal(stored),
        began_at=stored.began_at,
        cause=stored.cause,
        live=stored.last_design is None,
    )


def view_trial(call: Call, trial_id: str) -> TrialView:
    with read_trial(call, trial_id, Action.VIEW_TRIAL) as context:
        view = describe(context.trial, context.permit)
        add_list_warnings(view, list_warnings(context.tx, context.trial))
        if call.store.settings.timestamp_url and awaits_stamp(context.tx, trial_log(trial_id)):
            add_stamp_warning(view)
    return view


def add_stamp_warning(view: TrialView) -> None:
    if view.warnings is not None:
        view.warnings = [*view.warnings, NOT_STAMPED]


def add_list_warnings(view: TrialView, warnings: list[str]) -> None:
    """Only for a caller who is shown warnings at all."""
    if warnings and view.warnings is not None:
        view.list_warnings = warnings
        view.warnings = [*view.warnings, *warnings]


def list_trials(call: Call, cursor: str | None) -> Page[TrialView]:
    grants = [grant for grant in call.caller.grants if grant.role in Action.VIEW_TRIAL.roles]
    after = read_cursor(cursor)
    with call.store.read() as tx:
        ids = sorted(tx.connection.scalars(select(trials.c.id).where(trials.c.state != State.DISCARDED)))
        later = [id for id in ids if id > after and any(grant.reaches(id) for grant in grants)]
        found = [load_trial(tx, id) for id in later[: PAGE_SIZE + 1]]
    views = [describe(trial, trial.permit(call.caller, Action.VIEW_TRIAL)) for trial in found]
    return page_of(views, lambda view: view.id)


def still_sees_the_method(change: Change, reply: object) -> None:
    """Before a reply is given again: a statistician who is now only a manager may not have it."""
    if (getattr(reply, "method", None) or getattr(reply, "warnings", None)) and not change.sees(Sight.METHOD):
        raise Forbidden("This was done before, and your access no longer covers its reply.")
