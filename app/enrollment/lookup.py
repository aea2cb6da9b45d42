"""Look-ups. Each is logged before it is answered, and another site's enrollment looks like none at all."""

from sqlalchemy import select

from app.call import PAGE_SIZE, Call, Page, bad_cursor, page_of, read_cursor
from app.enrollment.models import Assignment, assignment, sees_arms
from app.enrollment.records import Enrollment
from app.enrollment.tables import enrollments
from app.permissions import Action
from app.proof.events import Event
from app.refusals import NotFound
from app.text import fold
from app.trials.trial import Change, State, Visit, changing


def find(visit: Visit, **key: str) -> Enrollment | None:
    # An older, valid row of the draft could carry another blinding, so a draft shows nothing.
    if visit.trial.state is State.DRAFT:
        return None
    row = visit.tx.one(enrollments, lock=False, trial=visit.trial.id, **{k: fold(v) for k, v in key.items()})
    return Enrollment.from_row(visit.trial, row) if row and visit.permit.covers(row["site"]) else None


def numbered(visit: Visit, number: str) -> Enrollment:
    if (enrollment := find(visit, number_key=number)) is None:
        raise NotFound("There is no enrollment with that number at your sites.")
    return enrollment


def by_number(call: Call, trial_id: str, number: str) -> Assignment:
    with changing(call, trial_id, Action.LOOK_UP) as change:
        enrollment = numbered(change, number)
        _log_viewing(change, enrollment)
    return _shown(call, change, [enrollment])[0]


def by_participant(call: Call, trial_id: str, participant: str) -> Page[Assignment]:
    with changing(call, trial_id, Action.LOOK_UP) as change:
        if enrollment := find(change, participant_key=participant):
            _log_viewing(change, enrollment)
    return Page(items=_shown(call, change, [enrollment] if enrollment else []), next=None)


def in_order(call: Call, trial_id: str, cursor: str | None) -> Page[Assignment]:
    with changing(call, trial_id, Action.LOOK_UP) as change:
        last = find(change, number_key=read_cursor(cursor)) if cursor else None
        if cursor and last is None:
            raise bad_cursor()
        found = enrollments_after(change, last.seq if last else 0, PAGE_SIZE + 1)
        if found:
            numbers = [enrollment.number for enrollment in found[:PAGE_SIZE]]
            revealed = sees_arms(change.trial, change.permit)
            change.record(Event.ENROLLMENTS_LISTED, {"numbers": numbers, "revealed": revealed})
    return page_of(_shown(call, change, found), lambda shown: shown.number)


def enrollments_after(visit: Visit, seq: int, most: int) -> list[Enrollment]:
    """At the caller's own sites, oldest first."""
    trial = visit.trial
    if trial.state is State.DRAFT:
        return []
    query = select(enrollments).where(enrollments.c.trial == trial.id, enrollments.c.seq > seq)
    if visit.permit.sites is not None:
        query = query.where(enrollments.c.site.in_(own_sites(visit)))
    rows = visit.tx.select(enrollments, query.order_by(enrollments.c.seq).limit(most))
    return [Enrollment.from_row(trial, row) for row in rows if visit.permit.covers(row["site"])]


def own_sites(visit: Visit) -> list[str]:
    return [site.code for site in visit.trial.design.sites if visit.permit.covers(site.code)]


def _log_viewing(change: Change, enrollment: Enrollment) -> None:
    change.permit = change.permit.at(enrollment.record.site)
    change.record(
        Event.ENROLLMENT_VIEWED, enrollment.named | {"revealed": sees_arms(change.trial, change.permit)}
    )


def _shown(call: Call, visit: Visit, found: list[Enrollment]) -> list[Assignment]:
    return [assignment(call.store.keyring.signer, visit.trial, visit.permit, each) for each in found]
