"""Recruitment, balance and the methods paragraphs."""

from collections import Counter, defaultdict
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import func, literal_column, select

from app.core.context import Call
from app.core.errors import Forbidden
from app.core.pagination import Page
from app.core.permissions import Action, Sight
from app.design import statement
from app.enrollment.records import all_records
from app.enrollment.tables import enrollments
from app.proof.events.enrollments import BalanceViewed
from app.trials.trial import lock_trial, read_trial


class Recruited(BaseModel):
    site: str
    month: str = Field(examples=["2026-01"])
    enrolled: int
    outside: int = Field(description="How many of them were assigned outside the service.")


class Margin(BaseModel):
    by: str = Field(
        description="`trial`, `site`, `factor`, or `outside` for assignments outside the service."
    )
    factor: str | None
    level: str | None
    arms: dict[str, int] = Field(description="By the arm's name.")


class Methods(BaseModel):
    version: statement.Version
    paragraphs: dict[str, str]


def recruitment(call: Call, trial_id: str) -> Page[Recruited]:
    site, month = (
        enrollments.c.site,
        func.substr(enrollments.c.enrolled_at, literal_column("1"), literal_column("7")),
    )
    query = select(site, month, func.count(), func.count(enrollments.c.list)).where(
        enrollments.c.trial == trial_id
    )
    with read_trial(call, trial_id, Action.RECRUITMENT) as context:
        rows = sorted(context.tx.connection.execute(query.group_by(site, month)))
    items = [
        Recruited(site=site, month=month, enrolled=total, outside=total - inside)
        for site, month, total, inside in rows
        if context.permit.covers(site)
    ]
    return Page(items=items, next=None)


def balance(call: Call, trial_id: str) -> Page[Margin]:
    """As randomized: by the stratum that was entered, withdrawals included, outside assignments apart."""
    with lock_trial(call, trial_id, Action.BALANCE) as change:
        change.record(BalanceViewed(revealed=True))
    design = change.trial.design
    counts: dict[Any, Counter[str]] = defaultdict(Counter)
    counts["trial", None, None] = Counter()
    counts |= {("site", None, site.code): Counter() for site in design.sites}
    counts |= {("factor", f.name, level): Counter() for f in design.factors for level in f.levels}
    with call.store.read() as tx:
        cells: Counter[Any] = Counter(
            (r.is_outside, r.site, r.outcome.arm, *r.stratum.items()) for r in all_records(tx, change.trial)
        )
    for (is_outside, site, given, *levels), count in cells.items():
        inside = [("trial", None, None), ("site", None, site), *(("factor", *level) for level in levels)]
        for margin in [("outside", None, None)] if is_outside else inside:
            counts[margin][given] += count
    items = []
    for (by, factor, value), held in counts.items():
        arms = {arm.in_reports: held[arm.code] for arm in design.arms} | (
            {"(unknown)": held[""]} if held[""] else {}
        )
        items.append(Margin(by=by, factor=factor, level=value, arms=arms))
    return Page(items=items, next=None)


def methods(call: Call, trial_id: str, version: statement.Version) -> Methods:
    with read_trial(call, trial_id, Action.METHODS) as context:
        trial = context.trial
    if version == "final" and not context.sees(Sight.FINAL_METHODS_REPORT):
        raise Forbidden(
            "The final version has the block sizes, so until the release it is the statistician's."
        )
    return Methods(version=version, paragraphs=statement.paragraphs(trial.design, version))
