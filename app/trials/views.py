"""A trial as each role may see it."""

from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import select

from app.call import PAGE_SIZE, Call, Page, page_of, read_cursor
from app.permissions import IN_TRIAL, Action, Permit, Role
from app.randomization.design import Arm, Blinding, Factor, Mode, Site
from app.randomization.methods import Method
from app.trials.tables import trials
from app.trials.trial import State, Trial, load_trial, visiting


def statistician_only() -> Any:
    return Field(None, exclude_if=lambda value: value is None, description="For the statistician only.")


class TrialView(BaseModel):
    """A trial. No role is ever shown its seed, and site staff see their own sites only."""

    id: str
    title: str
    state: State
    mode: Mode
    blinding: Blinding
    arms: list[Arm]
    sites: list[Site]
    factors: list[Factor]
    stratify_by_site: bool
    created_at: str
    sealed_at: str | None
    method: Method | None = statistician_only()
    slots_per_stratum: int | None = statistician_only()


def describe(trial: Trial, permit: Permit) -> TrialView:
    design = trial.design
    view = TrialView(
        id=trial.id,
        title=design.title or trial.id,
        state=trial.state,
        mode=design.mode,
        blinding=design.blinding,
        arms=[arm.model_copy(update={"name": arm.label}) for arm in design.arms],
        sites=[site for site in design.sites if permit.covers(site.code)],
        factors=list(design.factors),
        stratify_by_site=design.stratify_by_site,
        created_at=trial.row["created_at"],
        sealed_at=trial.row["sealed_at"],
    )
    if permit.has(Role.STATISTICIAN):
        view.method, view.slots_per_stratum = design.method, design.slots_per_stratum
    return view


def view_trial(call: Call, trial_id: str) -> TrialView:
    with visiting(call, trial_id, Action.VIEW_TRIAL) as visit:
        return describe(visit.trial, visit.permit)


def list_trials(call: Call, cursor: str | None) -> Page[TrialView]:
    grants = [grant for grant in call.caller.grants if grant.role in IN_TRIAL]
    after = read_cursor(cursor)
    with call.store.read() as tx:
        ids = sorted(tx.connection.scalars(select(trials.c.id)))
        later = [id for id in ids if id > after and any(grant.reaches(id) for grant in grants)]
        found = [load_trial(tx, id) for id in later[: PAGE_SIZE + 1]]
    views = [describe(trial, trial.permit(call.caller, Action.VIEW_TRIAL)) for trial in found]
    return page_of(views, lambda view: view.id)
