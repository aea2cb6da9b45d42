"""Look-ups. Each is logged before it is answered, and another site's enrollment looks like none at all."""

import itertools
from collections.abc import Iterator

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.errors import NotFound
from app.core.pagination import PAGE_SIZE, Page, bad_cursor, page_of, read_cursor
from app.core.permissions import Action
from app.core.text import fold, is_one_line
from app.core.validation import omitted
from app.design.elements import MAX_ARM_CODE
from app.enrollment import marks, prerequisites
from app.enrollment.history import Corrected, Correction
from app.enrollment.models import Assignment, arm_view, assignment
from app.enrollment.stored import (
    Enrollment,
    assignments_of,
    at_sites,
    holder_of,
    holders_of_kit,
    possible_numbers,
    with_number,
)
from app.enrollment.tables import enrollments
from app.kits.kit import spellings
from app.proof.events.enrollments import EnrollmentsListed, EnrollmentViewed
from app.storage.store import Store
from app.trials.trial import Change, State, Trial, TrialContext, lock_trial, read_trial


class VisitView(BaseModel):
    name: str
    count: int = Field(description="How many kits it gives.")
    kits: list[str] | None = Field(description="As replaced. Null until they are dispensed.")
    dispensed_at: str | None


class EnrollmentView(Assignment):
    """An enrollment as it was entered, and beside that as it was corrected."""

    enrolled_by: str | None = omitted("Left out where a restore lost that.")
    eligibility: list[str] | None = omitted("The criteria that were confirmed.")
    corrections: list[Correction] | None = omitted("Oldest first. Left out where there are none.")
    corrected: Corrected | None = omitted("What holds after the corrections.")
    first_kit: str | None = omitted("The kit given at enrollment, where `kit` has replaced it.")
    unblinded_at: str | None = omitted("When it was first unblinded, if it was.")
    visits: list[VisitView] | None = omitted("Where the design has any.")
    other_assignments: list[str] | None = omitted("The numbers of the same participant's other assignments.")
    due: list[prerequisites.Due] | None = omitted("The participant's assignments that could be made now.")
    shares_number_with: list[str] | None = omitted("After a restore, those who were told the same number.")

    @property
    def present_kits(self) -> list[str]:
        """The enrollment's and each visit's, as replaced, and any other that was handed over."""
        replaced = {later.replaces for later in self.corrections or ()}
        since_first_visit = itertools.dropwhile(lambda later: later.kind != "visit", self.corrections or ())
        later_kits = (kit for later in since_first_visit if later.kind != "outside" for kit in later.all_kits)
        return [kit for kit in dict.fromkeys([self.kit, *later_kits]) if kit and kit not in replaced]


def find(context: TrialContext, number: str) -> Enrollment | None:
    # An older, valid row of the draft could carry another blinding, so a draft shows nothing.
    found = with_number(context.tx, context.trial, number) if context.trial.is_sealed else None
    return found if found and context.permit.covers(found.site) else None


def with_kit(context: TrialContext, code: str) -> list[Enrollment]:
    """Those who were assigned this kit, or were handed it."""
    holders = holders_of_kit(context.tx, context.trial, code) if context.trial.is_sealed else []
    return [holder for holder in holders if context.permit.covers(holder.site)]


def with_code(context: TrialContext, code: str) -> list[Enrollment]:
    """Those for whom the caller would be shown this code.

    An imported list's own codes can recur at each site.
    """
    trial = context.trial
    if any(
        trial.period_as_it_was(context.tx, period).design.allocation == "imported" for period in trial.periods
    ):
        candidates = at_sites(context.tx, trial, own_sites(context))
    else:
        # Such a code is its number, perhaps with an arm after it.
        starts = {
            fold(code)[:end] for end in range(max(len(fold(code)) - MAX_ARM_CODE - 1, 1), len(fold(code)) + 1)
        }
        keys = [number for start in starts for number in itertools.islice(possible_numbers(start), 3)]
        rows = context.tx.find(enrollments, trial=trial.id, number_key=keys) if trial.is_sealed else []
        candidates = iter(Enrollment.from_rows(context.tx, trial, rows))
    visible = (found for found in candidates if context.permit.covers(found.site))
    return [
        found for found in visible if fold(found.code_for(trial, context.permit.at(found.site))) == fold(code)
    ]


def meant_by(context: TrialContext, text: str) -> list[Enrollment]:
    """One assignment of each person who has this id, number, kit or code."""
    if not text.strip() or not is_one_line(text):
        return []
    own = visible_assignments(context, person_with_id(context, text))
    # After a restore, one number can have been given to two people.
    numbered = [find(context, number) for number in (text, f"{text}~2")]
    with_that_kit = [holder for code in spellings(text) for holder in with_kit(context, code)]
    found = [*filter(None, numbered), *with_that_kit, *with_code(context, text)]
    found += sorted(own, key=lambda enrollment: enrollment.superseded)
    by_person = {enrollment.person: enrollment for enrollment in reversed(found)}
    return sorted(by_person.values(), key=lambda enrollment: enrollment.number)


def sharing_its_number(context: TrialContext, enrollment: Enrollment) -> list[Enrollment]:
    """Others who were told the same number, which a restore can cause."""
    if not context.trial.skipped and not context.trial.generation and len(context.trial.periods) == 1:
        return []
    holders = (find(context, number) for number in possible_numbers(enrollment.first_number))
    found = itertools.takewhile(lambda holder: holder is not None, holders)
    return [holder for holder in found if holder and holder.number != enrollment.number]


def person_with_id(context: TrialContext, participant: str) -> str:
    """The key of the id under which this participant was first enrolled."""
    return holder_of(context.tx, context.trial, context.trial.id_key(participant))


def visible_assignments(context: TrialContext, person: str) -> list[Enrollment]:
    found = assignments_of(context.tx, context.trial, person) if context.trial.is_sealed else []
    return [enrollment for enrollment in found if context.permit.covers(enrollment.site)]


def numbered(context: TrialContext, number: str) -> Enrollment:
    if (enrollment := find(context, number)) is None:
        raise NotFound("No enrollment at your sites has that number. For an id, look the participant up.")
    return enrollment


def numbers_meant(call: Call, trial_id: str, text: str) -> list[str]:
    """The enrollments that have this id, number, kit or code. It shows no assignment."""
    with read_trial(call, trial_id, Action.LOOK_UP) as context:
        return [enrollment.number for enrollment in meant_by(context, text)]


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


def by_kit_or_code(call: Call, trial_id: str, kit: str | None, code: str | None) -> Page[EnrollmentView]:
    with lock_trial(call, trial_id, Action.LOOK_UP) as change:
        found = with_kit(change, kit) if kit else with_code(change, code or "")
        for enrollment in found:
            _log_viewing(change, enrollment)
        return Page(items=_shown(call, change, found), next=None)


def _due(context: TrialContext, own: list[Enrollment]) -> list[prerequisites.Due] | None:
    trial = context.trial
    if not trial.design.randomizes_again:
        return None
    if trial.state is not State.OPEN or prerequisites.why_no_further(own):
        return []
    standing = [enrollment for enrollment in own if not enrollment.superseded]
    return list(prerequisites.due(trial, standing, context.tx.now()))


def in_order(
    call: Call, trial_id: str, cursor: str | None, search: str | None = None, *, with_arms: bool = True
) -> Page[EnrollmentView]:
    """Oldest first. `search` is part of an id or a number. The log says whether arms were shown."""
    with lock_trial(call, trial_id, Action.LOOK_UP) as change:
        last = find(change, read_cursor(cursor)) if cursor else None
        if cursor and last is None:
            raise bad_cursor()
        found = enrollments_after(change, last.seq if last else 0, PAGE_SIZE + 1, search)
        page = page_of(_shown(call, change, found), lambda view: view.number)
        for view in page.items if not with_arms else ():
            view.arm = None
            view.code = view.number
        if found:
            revealed = any(view.arm for view in page.items)
            change.record(EnrollmentsListed(numbers=[view.number for view in page.items], revealed=revealed))
    return page


def enrollments_after(
    context: TrialContext, seq: int, most: int, search: str | None = None
) -> list[Enrollment]:
    """At the caller's own sites, oldest first."""
    if not context.trial.is_sealed:
        return []
    return list(
        itertools.islice(at_sites(context.tx, context.trial, own_sites(context), seq, most, search), most)
    )


def all_enrollments(store: Store, context: TrialContext, before: int) -> Iterator[Enrollment]:
    """Those logged before an entry, read in short steps that hold nothing up."""
    last = 0
    while True:
        with store.read() as tx:
            step = TrialContext(tx, context.trial, context.permit)
            found = [
                enrollment for enrollment in enrollments_after(step, last, 1000) if enrollment.seq < before
            ]
        if not found:
            return
        yield from found
        last = found[-1].seq


def own_sites(context: TrialContext) -> list[str] | None:
    """As the design spells them. None for all."""
    return None if context.permit.sites is None else context.sites


def _log_viewing(change: Change, enrollment: Enrollment) -> None:
    permit = change.permit.at(enrollment.site)
    event = EnrollmentViewed(**enrollment.named, revealed=enrollment.record.shows_arm(change.trial, permit))
    change.log.append(event, permit.actor)


def _shown(call: Call, context: TrialContext, found: list[Enrollment]) -> list[EnrollmentView]:
    trial = context.trial
    unblinded = marks.unblinded_at(context, found)
    enrolled_by = marks.enrolled_by(context, found)
    views = []
    for enrollment in found:
        permit = context.permit.at(enrollment.site)
        view = EnrollmentView(
            **dict(assignment(call.store.keyring.signer, trial, permit, enrollment)),
            eligibility=list(enrollment.record.terms.criteria) or None,
            enrolled_by=enrolled_by.get(enrollment.number),
            unblinded_at=unblinded.get(enrollment.number),
            visits=_visits(trial, enrollment) or None,
        )
        if enrollment.history:
            view.corrections = [correction.shown() for correction in enrollment.history]
            view.corrected = enrollment.now
            # Whoever looks a participant up may be about to act on the arm, or to fetch the kit.
            if enrollment.arm_code and enrollment.record.shows_arm(trial, permit):
                view.arm = arm_view(enrollment.arm(trial))
            if view.corrected.kit != view.kit:
                view.first_kit = view.kit
                view.kit = view.corrected.kit
        views.append(view)
    return views


def _visits(trial: Trial, enrollment: Enrollment) -> list[VisitView]:
    part = trial.design.parts.get(enrollment.record.randomization)
    views = []
    for visit in part.kits.visits if part and part.kits else ():
        done = enrollment.visit(visit.name)
        kits = [enrollment.in_place_of(kit) for kit in done.all_kits] if done else None
        views.append(
            VisitView(name=visit.name, count=visit.kits, kits=kits, dispensed_at=done and done.recorded_at)
        )
    return views
