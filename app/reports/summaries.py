"""Recruitment and the methods paragraphs."""

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, case, func, literal_column, select

from app.core.context import Call
from app.core.errors import Forbidden
from app.core.pagination import Page
from app.core.permissions import Action, Sight
from app.design import statement
from app.design.design import Part
from app.enrollment.stored import is_standing
from app.enrollment.tables import enrollments
from app.trials.trial import TrialContext, read_trial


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
        if context.trial.design.randomizes_again:
            # A person counts once, in the month of their first assignment.
            person: ColumnElement[str] = func.coalesce(enrollments.c.person, enrollments.c.participant_key)
            if joined := context.trial.joined:
                person = case(dict(joined), value=person, else_=person)
            firsts = select(func.min(enrollments.c.seq)).where(enrollments.c.trial == trial_id, is_standing())
            query = query.where(enrollments.c.seq.in_(firsts.group_by(person).correlate(None)))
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
        histories = [_history(context, part) for part in trial.design.parts.values()]
    if version == "final" and not context.sees(Sight.FINAL_METHODS_REPORT):
        raise Forbidden(
            "The final version has the block sizes, so until the release it is the statistician's."
        )
    return Methods(version=version, paragraphs=statement.paragraphs(histories, version))


def _history(context: TrialContext, part: Part) -> statement.History:
    """Arms go by their present names."""
    trial = context.trial
    stored = trial.periods_of(part.name)
    designs = [trial.period_as_it_was(context.tx, period).design for period in stored] or [part]
    first, *rest = (design.with_arm_names(trial.arms) for design in designs)
    later = [
        statement.LaterPeriod(design, period.began_at[:10], period.cause)
        for design, period in zip(rest, stored[1:], strict=True)
    ]
    return statement.History(first, later)
