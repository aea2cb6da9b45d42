"""Recruitment and the methods paragraphs."""

from pydantic import BaseModel, Field
from sqlalchemy import func, literal_column, select

from app.core.context import Call
from app.core.errors import Forbidden
from app.core.names import MAIN
from app.core.pagination import Page
from app.core.permissions import Action, Sight
from app.design import statement
from app.enrollment.records import is_standing
from app.enrollment.tables import enrollments
from app.trials.trial import read_trial


class Recruited(BaseModel):
    site: str
    month: str = Field(examples=["2026-01"])
    enrolled: int
    outside: int = Field(description="How many of them were assigned outside the service.")


class Methods(BaseModel):
    version: statement.Version
    paragraphs: dict[str, str]


def recruitment(call: Call, trial_id: str) -> Page[Recruited]:
    site, month = (
        enrollments.c.site,
        func.substr(enrollments.c.enrolled_at, literal_column("1"), literal_column("7")),
    )
    query = select(site, month, func.count(), func.count(enrollments.c.list)).where(
        enrollments.c.trial == trial_id, is_standing()
    )
    with read_trial(call, trial_id, Action.RECRUITMENT) as context:
        rows = sorted(context.tx.connection.execute(query.group_by(site, month)))
    items = [
        Recruited(site=site, month=month, enrolled=total, outside=total - inside)
        for site, month, total, inside in rows
        if context.permit.covers(site)
    ]
    return Page(items=items, next=None)


def methods(call: Call, trial_id: str, version: statement.Version) -> Methods:
    with read_trial(call, trial_id, Action.METHODS) as context:
        trial = context.trial
        stored = trial.periods_of(MAIN)
        designs = [trial.period_as_it_was(context.tx, period).design for period in stored] or [trial.design]
    if version == "final" and not context.sees(Sight.FINAL_METHODS_REPORT):
        raise Forbidden(
            "The final version has the block sizes, so until the release it is the statistician's."
        )
    # Arms go by their present names.
    designs = [design.with_arm_names(trial.arms) for design in designs]
    later = [
        statement.LaterPeriod(design, period.began_at[:10], period.cause)
        for design, period in zip(designs[1:], stored[1:], strict=True)
    ]
    return Methods(version=version, paragraphs=statement.paragraphs(designs[0], version, later))
