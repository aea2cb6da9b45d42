"""Corrections of a participant's id. Each returns whether it recorded anything."""

import re
from dataclasses import replace

from app.core.errors import InvalidRequest, ParticipantConflict
from app.core.names import with_joined
from app.core.text import fold, quoted
from app.enrollment.admission import check_id
from app.enrollment.correction_requests import NewCorrection, record_correction
from app.enrollment.lookup import person_with_id
from app.enrollment.stored import Enrollment, assignments_of
from app.enrollment.tables import AliasRow, aliases
from app.trials.trial import Change


def under_id(change: Change, participant: str) -> list[Enrollment]:
    """The assignments of whoever has or had this id, at any site."""
    return assignments_of(change.tx, change.trial, person_with_id(change, participant))


def correct_id(change: Change, enrollment: Enrollment, new: NewCorrection) -> bool:
    right = new.participant or ""
    check_id(change.trial.design, right)
    own = assignments_of(change.tx, change.trial, enrollment.person)
    others = [other for other in under_id(change, right) if other.person != enrollment.person]
    if not others:
        return _give_id(change, own, right, new.reason)
    is_in_use = fold(others[0].now.participant) == fold(right)
    if not (is_in_use and change.permit.covers(others[0].site) and (new.swap or new.join)):
        raise ParticipantConflict(
            "That id is or was another enrollment's. If two ids were swapped, swap them. "
            "If it was corrected away there, free it there first. "
            "For one person under two ids, join them, or record a duplicate."
        )
    if new.join:
        _join(change, own, others, right, new.reason)
    else:
        wrong = enrollment.now.participant
        _free(change, enrollment, wrong, new.reason)
        _free(change, others[0], right, new.reason)
        _give_id(change, own, right, new.reason)
        _give_id(change, others, wrong, new.reason)
    return True


def _give_id(change: Change, own: list[Enrollment], right: str, reason: str) -> bool:
    is_free = not under_id(change, right)
    wrong = [enrollment for enrollment in own if is_free or enrollment.now.participant != right]
    if is_free:
        row = AliasRow(
            trial=change.trial.id, participant_key=change.trial.id_key(right), number=own[0].number
        )
        change.tx.insert(aliases, [row])
    for enrollment in wrong:
        record_correction(change, enrollment, "participant", reason, participant=right)
    return bool(wrong)


def _join(change: Change, own: list[Enrollment], others: list[Enrollment], right: str, reason: str) -> None:
    """One person was entered under two ids, in different randomizations or episodes."""
    turns = [(one.record.randomization, one.record.episode) for one in own + others if not one.superseded]
    if len(set(turns)) < len(turns):
        raise ParticipantConflict("Both ids have an assignment in one randomization. Record a duplicate.")
    if own[0].site != others[0].site:
        raise ParticipantConflict("The two ids are at different sites. Correct the site first.")
    change.update(
        replace(change.trial, joined=with_joined(change.trial.joined, own[0].person, others[0].person))
    )
    for enrollment in own:
        record_correction(change, enrollment, "participant", reason, joins=True, participant=right)


def free_id(change: Change, enrollment: Enrollment, new: NewCorrection) -> bool:
    wrong = new.participant or ""
    own = assignments_of(change.tx, change.trial, enrollment.person)
    if fold(wrong) not in (fold(known) for assignment in own for known in assignment.ids):
        raise InvalidRequest(f"This participant never had the id {quoted(wrong)}.", field="participant")
    if fold(wrong) == fold(enrollment.now.participant):
        raise InvalidRequest(
            "That is still this participant's id. Record their right id first.", field="participant"
        )
    if person_with_id(change, wrong) != enrollment.person:
        return False
    _free(change, enrollment, wrong, new.reason)
    return True


def has_stand_in_id(enrollment: Enrollment) -> bool:
    """Whether its id was given up with no other in its place."""
    return re.search(r" \(freed, \S+\)$", enrollment.now.participant) is not None


def give_up_id(change: Change, enrollment: Enrollment, other_id: str | None, reason: str) -> None:
    """Free a participant's present id. They go by `other_id`, or else by the old one with their number."""
    old = enrollment.now.participant
    if other_id is None:
        other_id = f"{old[:70]} (freed, {enrollment.number})"
    else:
        check_id(change.trial.design, other_id)
    is_taken = any(other.person != enrollment.person for other in under_id(change, other_id))
    if is_taken or fold(other_id) == fold(old):
        raise ParticipantConflict("That id is or was in use. Give another.", field="participant")
    _give_id(change, assignments_of(change.tx, change.trial, enrollment.person), other_id, reason)
    _free(change, enrollment, old, reason)


def _free(change: Change, enrollment: Enrollment, wrong: str, reason: str) -> None:
    record_correction(change, enrollment, "id_freed", reason, participant=wrong)
    change.set_times_freed(wrong, change.trial.times_freed(wrong) + 1)
