"""Look-ups. Each is logged before it is answered, and another site's enrollment looks like none at all."""

from collections.abc import Iterator

from sqlalchemy import select

from app.call import PAGE_SIZE, Call, Page, bad_cursor, omitted, page_of, read_cursor
from app.enrollment.history import Corrected, Correction, as_corrected, histories
from app.enrollment.models import Assignment, assignment, sees_arms
from app.enrollment.records import Enrollment
from app.enrollment.tables import aliases, enrollments
from app.permissions import Action
from app.proof.events import Event
from app.refusals import NotFound
from app.storage.store import Store
from app.text import fold, is_one_line
from app.trials.trial import Change, State, Visit, changing, visiting


class EnrollmentView(Assignment):
    """An enrollment as it was entered, and beside that as it was corrected."""

    corrections: list[Correction] | None = omitted("Oldest first. Left out where there are none.")
    corrected: Corrected | None = omitted("What holds after the corrections.")
    first_kit: str | None = omitted("The kit given at enrollment, where `kit` has replaced it.")


def find(visit: Visit, **key: str) -> Enrollment | None:
    # An older, valid row of the draft could carry another blinding, so a draft shows nothing.
    if visit.trial.state is State.DRAFT:
        return None
    row = visit.tx.one(enrollments, lock=False, trial=visit.trial.id, **{k: fold(v) for k, v in key.items()})
    return Enrollment.from_row(visit.trial, row) if row and visit.permit.covers(row["site"]) else None


def with_id(visit: Visit, participant: str) -> Enrollment | None:
    """By the id that was entered, or one that a correction gave."""
    alias = visit.tx.one(aliases, trial=visit.trial.id, participant_key=fold(participant))
    return find(visit, number_key=alias["number"]) if alias else find(visit, participant_key=participant)


def numbered(visit: Visit, number: str) -> Enrollment:
    if (enrollment := find(visit, number_key=number)) is None:
        raise NotFound("No enrollment at your sites has that number. For an id, look the participant up.")
    return enrollment


def numbers_meant(call: Call, trial_id: str, text: str) -> list[str]:
    """The enrollments that have this id or this number. It shows no assignment."""
    with visiting(call, trial_id, Action.LOOK_UP) as visit:
        found = (with_id(visit, text), find(visit, number_key=text)) if is_one_line(text) else ()
    return sorted({each.number for each in found if each})


def by_number(call: Call, trial_id: str, number: str) -> EnrollmentView:
    with changing(call, trial_id, Action.LOOK_UP) as change:
        enrollment = numbered(change, number)
        _log_viewing(change, enrollment)
        (shown,) = _shown(call, change, [enrollment])
    return shown


def by_participant(call: Call, trial_id: str, participant: str) -> Page[EnrollmentView]:
    with changing(call, trial_id, Action.LOOK_UP) as change:
        if enrollment := with_id(change, participant):
            _log_viewing(change, enrollment)
        shown = _shown(call, change, [enrollment] if enrollment else [])
    return Page(items=shown, next=None)


def in_order(call: Call, trial_id: str, cursor: str | None) -> Page[EnrollmentView]:
    with changing(call, trial_id, Action.LOOK_UP) as change:
        last = find(change, number_key=read_cursor(cursor)) if cursor else None
        if cursor and last is None:
            raise bad_cursor()
        found = enrollments_after(change, last.seq if last else 0, PAGE_SIZE + 1)
        if found:
            numbers = [enrollment.number for enrollment in found[:PAGE_SIZE]]
            revealed = sees_arms(change.trial, change.permit)
            change.record(Event.ENROLLMENTS_LISTED, {"numbers": numbers, "revealed": revealed})
        shown = _shown(call, change, found)
    return page_of(shown, lambda each: each.number)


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


def all_enrollments(store: Store, visit: Visit, before: int) -> Iterator[tuple[Enrollment, list[Correction]]]:
    """Those logged before an entry, with their corrections, read in short steps that hold nothing up."""
    last = 0
    while True:
        with store.read() as tx:
            step = Visit(tx, visit.trial, visit.permit)
            found = [each for each in enrollments_after(step, last, 1000) if each.seq < before]
            later = histories(step, found)
        if not found:
            return
        yield from ((each, later[each.number]) for each in found)
        last = found[-1].seq


def own_sites(visit: Visit) -> list[str]:
    return [site.code for site in visit.trial.design.sites if visit.permit.covers(site.code)]


def _log_viewing(change: Change, enrollment: Enrollment) -> None:
    change.permit = change.permit.at(enrollment.record.site)
    change.record(
        Event.ENROLLMENT_VIEWED, enrollment.named | {"revealed": sees_arms(change.trial, change.permit)}
    )


def _shown(call: Call, visit: Visit, found: list[Enrollment]) -> list[EnrollmentView]:
    later, views = histories(visit, found), []
    for each in found:
        view = EnrollmentView(**dict(assignment(call.store.keyring.signer, visit.trial, visit.permit, each)))
        if history := later[each.number]:
            view.corrections, view.corrected = history, as_corrected(each, history)
            if view.corrected.kit != view.kit:
                # Whoever looks a participant up may be about to fetch this kit.
                view.first_kit, view.kit = view.kit, view.corrected.kit
        views.append(view)
    return views
