"""How many each arm has, as randomized: by the stratum that was entered, with withdrawals included."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.errors import NotFound
from app.core.pagination import Page
from app.core.permissions import Action
from app.enrollment.records import Record, standing_records
from app.proof.events.enrollments import BalanceViewed
from app.reports.export import all_factors
from app.trials.trial import Trial, lock_trial

UNKNOWN = "(unknown)"

Group = tuple[str, str | None, str | None]
"""A margin's `by`, `factor` and `level`."""


class Margin(BaseModel):
    by: str = Field(
        description="`trial`, `site`, `factor`, `period`, or `outside` for assignments outside the service."
    )
    factor: str | None
    level: str | None
    arms: dict[str, int] = Field(description="By the arm's name.")


def balance(call: Call, trial_id: str, period: int | None = None) -> Page[Margin]:
    """For the whole trial, or for one period.

    Outside assignments stand apart, and superseded ones nowhere.
    """
    with lock_trial(call, trial_id, Action.BALANCE) as change:
        trial = change.trial
        if period is not None and not 1 <= period <= len(trial.periods):
            raise NotFound(f"The trial has no period {period}.", field="period")
        change.record(BalanceViewed(revealed=True))
        factors = all_factors(change)

    groups: list[Group] = [("trial", None, None)]
    groups += [("site", None, site.code) for site in trial.design.sites]
    groups += [("factor", factor.name, level) for factor in factors for level in factor.levels]
    if len(trial.periods) > 1 and period is None:
        groups += [("period", None, str(trial.ordinal(stored))) for stored in trial.periods]
    counts: dict[Group, Counter[str]] = defaultdict(Counter, {group: Counter() for group in groups})
    with call.store.read() as tx:
        for record in standing_records(tx, trial):
            if period is None or record.period_in_words(trial) == str(period):
                arm = record.arm(trial).in_reports if record.outcome.arm else UNKNOWN
                for group in _groups_of(trial, record, by_period=period is None):
                    counts[group][arm] += 1

    names = [arm.in_reports for arm in trial.arms.values()]
    names += [name for name in counts["trial", None, None] if name not in names]
    items = []
    for (by, factor_name, level), held in counts.items():
        items.append(Margin(by=by, factor=factor_name, level=level, arms=dict.fromkeys(names, 0) | held))
    return Page(items=items, next=None)


def _groups_of(trial: Trial, record: Record, by_period: bool) -> Iterator[Group]:
    if record.is_outside:
        yield "outside", None, None
        return
    yield "trial", None, None
    yield "site", None, record.site
    for name, level in record.stratum.items():
        yield "factor", name, level
    if by_period and (len(trial.periods) > 1 or record.period(trial) is None):
        yield "period", None, record.period_in_words(trial)
