"""Who has been enrolled, by a log. A person has one assignment in each randomization and episode."""

from app.core.names import MAIN, assignment_key
from app.core.text import fold, quoted
from app.proof.events.enrollments import EnrollmentCorrected, EnrollmentJoined, NewEnrollment
from app.proof.signing import BadProof

Group = tuple[str, str, int]
"""A site, a randomization and an episode."""


class People:
    """A person is known by the folded id under which they were first enrolled."""

    def __init__(self) -> None:
        # Each id that a correction gave: its person, and the number that was corrected.
        self.aliases: dict[str, tuple[str, str]] = {}
        self._assignments: set[str] = set()
        # Those who have a further assignment, alone and with its randomization.
        self._further: set[str | tuple[str, str]] = set()
        self._numbers: dict[str, Group] = {}
        self._groups: dict[Group, Group] = {}

    @property
    def has_further_assignments(self) -> bool:
        return bool(self._further)

    def person(self, participant: str) -> str:
        alias = self.aliases.get(fold(participant))
        return alias[0] if alias else fold(participant)

    def claim_assignment(self, event: NewEnrollment) -> None:
        person = self.person(event.participant)
        key = assignment_key(person, event.randomization, event.episode)
        if key in self._assignments:
            raise BadProof(f"the participant {quoted(event.participant)} occurs twice")
        self._assignments.add(key)
        if key != person:
            self._further |= {person, (person, event.randomization)}

    def claim_number(self, event: NewEnrollment) -> None:
        if fold(event.number) in self._numbers:
            raise BadProof(f"the number {quoted(event.number)} occurs twice")
        group = _group(event)
        # Many numbers share one tuple, which keeps a long log's replay small.
        self._numbers[fold(event.number)] = self._groups.setdefault(group, group)

    def correct_id(self, event: EnrollmentCorrected) -> None:
        if event.new_participant is None:
            return
        person = self.person(event.participant)
        new = fold(event.new_participant)
        if self.person(new) == person:
            return
        if new in self.aliases or new in self._assignments or new in self._further:
            raise BadProof(f"the participant {quoted(new)} occurs twice")
        self.aliases[new] = (person, event.number)

    def require_turn(self, event: NewEnrollment, after: str | None) -> None:
        """Check that the earlier episode, and the earlier randomization, have come."""
        person = self.person(event.participant)
        if event.episode != 1:
            before = assignment_key(person, event.randomization, event.episode - 1)
            if event.episode < 1 or before not in self._assignments:
                raise BadProof(f"it is episode {event.episode} of a participant who lacks the one before")
        is_in_main = after == MAIN and person in self._assignments
        if after and not is_in_main and (person, after) not in self._further:
            raise BadProof(f"the participant has no earlier assignment in {quoted(after)}")

    def require_first_member(self, event: EnrollmentJoined) -> None:
        if self._numbers.get(fold(event.same_as)) != _group(event):
            raise BadProof("it takes the arm of nobody at its site, in its randomization and episode")


def _group(event: NewEnrollment) -> Group:
    return fold(event.site), event.randomization, event.episode
