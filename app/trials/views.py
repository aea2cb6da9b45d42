"""A trial as each role may see it."""

from pydantic import BaseModel, Field
from sqlalchemy import select

from app.core.context import Call
from app.core.pagination import PAGE_SIZE, Page, page_of, read_cursor
from app.core.permissions import Action, Permit, Sight
from app.core.validation import omitted
from app.design.design import Blinding, Factor, Mode
from app.design.gates import Cap, Criterion, Kits
from app.design.methods import Method
from app.design.warnings import design_warnings
from app.proof.events.trials import Cause
from app.trials.tables import trials
from app.trials.trial import Approval, State, StoredPeriod, Trial, load_trial, read_trial

STATISTICIAN_ONLY = "For the statistician only."


class SiteView(BaseModel):
    code: str
    name: str | None
    active: bool


class TrialArm(BaseModel):
    code: str
    name: str
    ratio: int | None = Field(description="Null where the design conceals it from the caller.")


class PeriodView(BaseModel):
    randomization: str
    period: int = Field(description="1 for the randomization's first.")
    began_at: str
    cause: Cause
    live: bool


class TrialView(BaseModel):
    """A trial. No role is ever shown its seed, and site staff see their own sites only."""

    id: str
    title: str
    state: State
    mode: Mode
    blinding: Blinding
    arms: list[TrialArm]
    closed_arms: list[TrialArm] | None = omitted("Those that an amendment closed.")
    conceal_ratio: bool | None = omitted("True where only the statistician is shown the ratio.")
    periods: list[PeriodView] | None = omitted("For the statistician, the analyst and the auditor.")
    sites: list[SiteView]
    factors: list[Factor]
    stratify_by_site: bool
    eligibility: list[Criterion]
    participant_pattern: str | None
    kits: Kits | None
    release_approvals: int
    approvals: list[Approval] | None = omitted("For the statistician, the analyst and the auditor.")
    created_at: str
    sealed_at: str | None
    method: Method | None = omitted(STATISTICIAN_ONLY)
    slots_per_stratum: int | None = omitted(STATISTICIAN_ONLY)
    has_list: bool | None = omitted("For the statistician: whether an imported draft has its list yet.")
    caps: list[Cap] | None = omitted(STATISTICIAN_ONLY)
    warnings: list[str] | None = omitted(STATISTICIAN_ONLY)


def describe(trial: Trial, permit: Permit) -> TrialView:
    design = trial.design
    sites = [site for site in design.sites if permit.covers(site.code)]
    shows_ratio = not design.conceal_ratio or trial.shows(Sight.METHOD, permit)
    closed = [arm for arm in trial.arms.values() if arm.code not in design.arms_by_code]
    view = TrialView(
        id=trial.id,
        title=design.title or trial.id,
        state=trial.state,
        mode=design.mode,
        blinding=design.blinding,
        arms=[
            TrialArm(code=arm.code, name=arm.label, ratio=arm.ratio if shows_ratio else None)
            for arm in design.arms
        ],
        closed_arms=[TrialArm(code=arm.code, name=arm.label, ratio=None) for arm in closed] or None,
        conceal_ratio=design.conceal_ratio or None,
        sites=[SiteView(**dict(site), active=site.code not in trial.inactive_sites) for site in sites],
        eligibility=list(design.eligibility),
        participant_pattern=design.participant_pattern,
        kits=design.kits,
        release_approvals=design.release_approvals,
        factors=list(design.factors),
        stratify_by_site=design.stratify_by_site,
        created_at=trial.created_at,
        sealed_at=trial.sealed_at,
    )
    if trial.shows(Sight.METHOD, permit):
        view.method, view.slots_per_stratum = design.method, design.slots_per_stratum
        if design.allocation == "imported" and trial.state is State.DRAFT:
            view.has_list = trial.staged is not None
        whole = [cap.limit for cap in design.caps if not cap.site and not cap.stratum]
        view.caps, view.warnings = list(design.caps), design_warnings(design, *whole)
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
        return describe(context.trial, context.permit)


def list_trials(call: Call, cursor: str | None) -> Page[TrialView]:
    grants = [grant for grant in call.caller.grants if grant.role in Action.VIEW_TRIAL.roles]
    after = read_cursor(cursor)
    with call.store.read() as tx:
        ids = sorted(tx.connection.scalars(select(trials.c.id).where(trials.c.state != State.DISCARDED)))
        later = [id for id in ids if id > after and any(grant.reaches(id) for grant in grants)]
        found = [load_trial(tx, id) for id in later[: PAGE_SIZE + 1]]
    views = [describe(trial, trial.permit(call.caller, Action.VIEW_TRIAL)) for trial in found]
    return page_of(views, lambda view: view.id)
