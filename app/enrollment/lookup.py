"""Look-ups. Each is logged before it is answered, and another site's enrollment looks like none at all."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from sqlalchemy import select

from app.core.context import Call
from app.core.errors import NotFound
from app.core.pagination import PAGE_SIZE, Page, bad_cursor, page_of, read_cursor
from app.core.permissions import Action
from app.core.text import fold, is_one_line
from app.core.validation import omitted
from app.enrollment import prerequisites
from app.enrollment.history import Corrected, Correction, as_corrected, has_withdrawn, histories
from app.enrollment.models import Assignment, assignment
from app.enrollment.stored import Enrollment, assignments_of, possible_numbers
from app.enrollment.tables import aliases, enrollments
from app.proof.events.enrollments import EnrollmentsListed, EnrollmentViewed
from app.storage.store import Store
from app.trials.trial import Change, State, TrialContext, lock_trial, read_trial


class EnrollmentView(Assignment):
    """An enrollment as it was entered, and beside that as it was corrected."""

    corrections: list[Correction] | None = omitted("Oldest first. Left out where there are none.")
    corrected: Corrected | None = omitted("What holds after the corrections.")
    first_kit: str | None = omitted("The kit given at enrollment, where `kit` has replaced it.")
    other_assignments: list[str] | None = omitted("The numbers of the same participant's other assignments.")
    due: list[prerequisites.Due] | None = omitted("The participant's assignments that could be made now.")
    shares_number_with: list[str] | None = omitted("After a restore, those who were told the same number.")


def find(context: TrialContext, **key: str) -> Enrollment | None:
    # An older, valid row of the draft could carry another blinding, so a draft shows nothing.
    if not context.trial.is_sealed:
        return None
    row = context.tx.one(
        enrollments, lock=False, trial=context.trial.id, **{k: fold(v) for k, v in key.items()}
    )
    return Enrollment.from_row(context.tx, row) if row and context.permit.covers(row["site"]) else None


def with_id(context: TrialContext, participant: str) -> Enrollment | None:
    """The first standing assignment under the id that was entered, or one that a correction gave."""
    own = visible_assignments(context, person_with_id(context, participant))
    return next((enrollment for enrollment in own if not enrollment.superseded), None)


def sharing_its_number(context: TrialContext, enrollment: Enrollment) -> list[Enrollment]:
    """Others who were told the same number, which a restore can cause."""
    if not context.trial.skipped and not context.trial.generation and len(context.trial.periods) == 1:
        return []
    holders = (find(context, number_key=number) for number in possible_numbers(enrollment.first_number))
    found = itertools.takewhile(lambda holder: holder is not None, holders)
    return [holder for holder in found if holder and holder.number != enrollment.number]


def person_with_id(context: TrialContext, participant: str) -> str:
    """The folded id under which this participant was first enrolled."""
    trial_id = context.trial.id
    if alias := context.tx.one(aliases, trial=trial_id, participant_key=fold(participant)):
        row = context.tx.one(enrollments, trial=trial_id, number_key=fold(alias["number"]))
        if row:
            return row["person"] or row["participant_key"]
    return fold(participant)


def visible_assignments(context: TrialContext, person: str) -> list[Enrollment]:
    found = assignments_of(context.tx, context.trial, person) if context.trial.is_sealed else []
    return [enrollment for enrollment in found if context.permit.covers(enrollment.record.site)]


def numbered(context: TrialContext, number: str) -> Enrollment:
    if (enrollment := find(context, number_key=number)) is None:
        raise NotFound("No enrollment at your sites has that number. For an id, look the participant up.")
    return enrollment


def numbers_meant(call: Call, trial_id: str, text: str) -> list[str]:
    """The enrollments that have this id or this number. It shows no assignment."""
    with read_trial(call, trial_id, Action.LOOK_UP) as context:
        if not is_one_line(text):
            return []
        # After a restore, one number can have been given to two people.
        found = [
            with_id(context, text),
            find(context, number_key=text),
            find(context, number_key=f"{text}~2"),
        ]
    by_person = {enrollment.person: enrollment.number for enrollment in reversed(found) if enrollment}
    return sorted(by_person.values())


def by_number(call: Call, trial_id: str, number: str) -> EnrollmentView:
    with lock_trial(call, trial_id, Action.LOOK_UP) as change:
        enrollment = numbered(change, number)
        own = visible_assignments(change, enrollment.person)
        others = [other.number for other in own if other.number != enrollment.number]
        _log_viewing(change, enrollment)
        (shown,) = _shown(call, change, [enrollment])
        shown.other_assignments = others or None
        shown.shares_number_with = [other.number for other in sharing_its_number(change, enrollment)] or None
        shown.due = _due(change, own)
    return shown


def by_participant(call: Call, trial_id: str, participant: str) -> Page[EnrollmentView]:
    with lock_trial(call, trial_id, Action.LOOK_UP) as change:
        found = visible_assignments(change, person_with_id(change, participant))
        for enrollment in found:
            _log_viewing(change, enrollment)
        shown = _shown(call, change, found)
        due = _due(change, found)
        for view in shown:
            view.due = due
    return Page(items=shown, next=None)


def _due(context: TrialContext, own: list[Enrollment]) -> list[prerequisites.Due] | None:
    trial = context.trial
    if not trial.design.randomizes_again:
        return None
    if trial.state is not State.OPEN or has_withdrawn(context.tx, trial, own):
        return []
    standing = [enrollment for enrollment in own if not enrollment.superseded]
    return list(prerequisites.due(trial, standing, context.tx.now()))


def in_order(call: Call, trial_id: str, cursor: str | None) -> Page[EnrollmentView]:
    with lock_trial(call, trial_id, Action.LOOK_UP) as change:
        last = find(change, number_key=read_cursor(cursor)) if cursor else None
        if cursor and last is None:
            raise bad_cursor()
        found = enrollments_after(change, last.seq if last else 0, PAGE_SIZE + 1)
        if found:
            numbers = [enrollment.number for enrollment in found[:PAGE_SIZE]]
            records = (enrollment.record for enrollment in found)
            revealed = any(
                record.shows_arm(change.trial, change.permit.at(record.site)) for record in records
            )
            change.record(EnrollmentsListed(numbers=numbers, revealed=revealed))
        shown = _shown(call, change, found)
    return page_of(shown, lambda each: each.number)


def enrollments_after(context: TrialContext, seq: int, most: int) -> list[Enrollment]:
    """At the caller's own sites, oldest first."""
    trial = context.trial
    if not trial.is_sealed:
        return []
    query = select(enrollments).where(enrollments.c.trial == trial.id, enrollments.c.seq > seq)
    if context.permit.sites is not None:
        query = query.where(enrollments.c.site.in_(own_sites(context)))
    rows = context.tx.select(enrollments, query.order_by(enrollments.c.seq).limit(most))
    found = [Enrollment.from_row(context.tx, row) for row in rows if context.permit.covers(row["site"])]
    return [replace(one, record=one.record.respelled(trial)) if one.recovered else one for one in found]


def all_enrollments(
    store: Store, context: TrialContext, before: int
) -> Iterator[tuple[Enrollment, list[Correction]]]:
    """Those logged before an entry, with their corrections, read in short steps that hold nothing up."""
    last = 0
    while True:
        with store.read() as tx:
            step = TrialContext(tx, context.trial, context.permit)
            found = [each for each in enrollments_after(step, last, 1000) if each.seq < before]
            later = histories(step.tx, step.trial, found)
        if not found:
            return
        yield from ((each, later[each.number]) for each in found)
        last = found[-1].seq


def own_sites(context: TrialContext) -> list[str]:
    return [site.code for site in context.trial.design.sites if context.permit.covers(site.code)]


def _log_viewing(change: Change, enrollment: Enrollment) -> None:
    permit = change.permit.at(enrollment.record.site)
    event = EnrollmentViewed(**enrollment.named, revealed=enrollment.record.shows_arm(change.trial, permit))
    change.log.append(event, permit.actor)


def _shown(call: Call, context: TrialContext, found: list[Enrollment]) -> list[EnrollmentView]:
    later = histories(context.tx, context.trial, found)
    views = []
    for enrollment in found:
        permit = context.permit.at(enrollment.record.site)
        view = EnrollmentView(
            **dict(assignment(call.store.keyring.signer, context.trial, permit, enrollment))
        )
        if history := later[enrollment.number]:
            view.corrections = history
            view.corrected = as_corrected(enrollment, history)
            if view.corrected.kit != view.kit:
                # Whoever looks a participant up may be about to fetch this kit.
                view.first_kit = view.kit
                view.kit = view.corrected.kit
        views.append(view)
    return views
