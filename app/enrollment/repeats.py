"""Who is enrolled already, and whether a call repeats an earlier one."""

from collections import defaultdict
from collections.abc import Sequence

from app.core.errors import InvalidStratum, ParticipantConflict, TrialNotOpen
from app.core.names import MAIN, assignment_key
from app.core.text import as_text, fold
from app.design.design import Part
from app.enrollment.models import EnrollmentRequest, Levels, Participant
from app.enrollment.records import Record
from app.enrollment.stored import Enrollment, holder_of
from app.enrollment.tables import aliases, enrollments
from app.storage.transaction import Transaction
from app.trials.trial import State, Trial


class KnownPeople:
    """The standing assignments of everyone whom a batch of calls names, read in two or three queries."""

    def __init__(self, tx: Transaction, trial: Trial, requests: Sequence[Participant]) -> None:
        self._tx = tx
        self._trial = trial
        ids = [request.participant for request in requests]
        ids += [named for request in requests if (named := getattr(request, "same_as", None))]
        keys = {participant: trial.id_key(participant) for participant in ids}
        aliased = tx.find(aliases, trial=trial.id, participant_key=list(set(keys.values())))
        holders = {row["participant_key"]: holder_of(tx, trial, row["participant_key"]) for row in aliased}
        self._persons = {
            participant: holders.get(key) or trial.person(key) for participant, key in keys.items()
        }
        people = list({key for person in self._persons.values() for key in trial.keys_of(person)})
        rows = tx.find(enrollments, trial=trial.id, participant_key=people)
        asks_for_more = any(request.randomization != MAIN or request.episode > 1 for request in requests)
        if trial.design.randomizes_again or asks_for_more:
            rows += tx.find(enrollments, trial=trial.id, person=people)
        self._assignments: dict[str, list[Enrollment]] = defaultdict(list)
        for enrollment in Enrollment.from_rows(tx, trial, rows):
            self.add(enrollment)

    def add(self, enrollment: Enrollment) -> None:
        if not enrollment.superseded:
            self._assignments[enrollment.person].append(enrollment)

    def person(self, participant: str) -> str:
        """The key of the id under which someone whom a call names was first enrolled."""
        return self._persons[participant]

    def assignments(self, participant: str) -> list[Enrollment]:
        return self._assignments[self.person(participant)]

    def assignment(self, participant: str, randomization: str, episode: int) -> Enrollment | None:
        key = assignment_key(self.person(participant), randomization, episode)
        return next((earlier for earlier in self.assignments(participant) if earlier.key == key), None)

    def repeated_by(self, request: Participant) -> Enrollment | None:
        """The assignment that this call repeats, or None if it asks for a new one.

        The id may be another site's participant, so a conflict says no more than that it is taken.
        """
        if self._trial.state is State.DISCARDED:
            raise TrialNotOpen("The trial's draft was discarded.")
        if not self._trial.is_sealed:
            raise TrialNotOpen("The trial is not sealed yet.")
        own = self.assignments(request.participant)
        if not own:
            return None
        self.require_present_id(request.participant, "participant")
        earlier = self.assignment(request.participant, request.randomization, request.episode)
        if earlier and self._repeats(request, earlier):
            return earlier
        if earlier or fold(request.site) not in (fold(other.site) for other in own):
            raise ParticipantConflict(
                "This id is already enrolled, with another site or stratum or by a correction."
            )
        return None

    def require_present_id(self, participant: str, field: str) -> None:
        """Refuse an id that was corrected away.

        Its real holder must never be given the other's assignment.
        """
        ids = {fold(enrollment.now.participant) for enrollment in self.assignments(participant)}
        if ids and fold(participant) not in ids:
            raise ParticipantConflict(
                "This id was entered by mistake for someone whose id has since been corrected. "
                "If it belongs to another person, an investigator must first record on that enrollment "
                "that the id is freed.",
                field=field,
            )

    def _repeats(self, request: Participant, earlier: Enrollment) -> bool:
        record = earlier.record
        if fold(request.participant) != fold(earlier.participant) or fold(request.site) != fold(record.site):
            return False
        if not self._has_stratum(record, request.stratum or {}):
            return False
        if isinstance(request, EnrollmentRequest) and not self._has_terms(record, request):
            raise ParticipantConflict(
                "This id is already enrolled, with other excluded arms or in another group."
            )
        return True

    def _has_terms(self, record: Record, request: EnrollmentRequest) -> bool:
        arms = (self._trial.find_arm(name, record.randomization) for name in request.excluded_arms or ())
        excluded = {arm.code if arm else None for arm in arms}
        first = record.terms.same_as
        if first and request.same_as and fold(request.same_as) != fold(first.participant):
            named = self.assignment(request.same_as, record.randomization, record.episode)
            is_same_group = named is not None and named.number == first.number
        else:
            is_same_group = bool(first) == bool(request.same_as)
        return is_same_group and excluded == set(record.terms.excluded or ())

    def _has_stratum(self, record: Record, given: Levels) -> bool:
        """Whether the call asks for the record's stratum, in the factors of then or of now."""
        as_sent = {fold(name): fold(str(as_text(level))) for name, level in given.items()}
        as_kept = {fold(name): fold(level) for name, level in record.stratum.items()}
        if len(as_sent) == len(given) and as_sent == as_kept:
            return True
        designs = (record.design(self._tx, self._trial), self._trial.design.parts.get(record.randomization))
        return any(_gives_stratum(self._trial, design, given, record) for design in designs if design)


def _gives_stratum(trial: Trial, design: Part, given: Levels, record: Record) -> bool:
    known = record.levels_filled_in(trial, design)
    try:
        asked = design.stratum(given, known, check_range=False)
    except InvalidStratum:
        return False
    return all(record.stratum.get(name, level) == level for name, level in asked.items())
