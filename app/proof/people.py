"""Who has been enrolled, by a log. A person has one assignment in each randomization and episode."""

from collections import defaultdict
from collections.abc import Callable, MutableMapping
from typing import Any

from app.core.names import MAIN, id_key, with_joined
from app.core.text import fold, quoted
from app.proof.events.enrollments import (
    EnrollmentCorrected,
    EnrollmentJoined,
    EnrollmentRecovered,
    NewEnrollment,
)
from app.proof.signing import BadProof

Group = tuple[str, str, int]
"""A site, a randomization and an episode."""

Turn = tuple[str, int]
"""A randomization and an episode."""

FIRST: Turn = (MAIN, 1)


class People:
    """A person is known by the key of the id under which they were first enrolled."""

    def __init__(self, new_map: Callable[[], MutableMapping[str, Any]] = dict) -> None:
        """`new_map` makes the two maps that have an entry for each enrollment."""
        # The key of each id that a correction gave: its person, and the number that was corrected.
        self.aliases: dict[str, tuple[str, str]] = {}
        self.freed_ids: dict[str, int] = {}
        self.joined: dict[str, str] = {}
        # Each id that was freed and then enrolled, with its new number.
        self.enrolled_again: list[tuple[str, str]] = []
        # Most people have only the first turn. Keeping those apart keeps a long log's replay small.
        self._with_first_turn: MutableMapping[str, bool] = new_map()
        self._further_turns: dict[str, set[Turn]] = defaultdict(set)
        self._numbers: MutableMapping[str, Group] = new_map()
        self._groups: dict[Group, Group] = {}
        # The person of each number whose id alone would not tell.
        self._persons: dict[str, str] = {}

    @property
    def has_further_assignments(self) -> bool:
        return bool(self._further_turns)

    def person(self, event: NewEnrollment) -> str:
        """Whose assignment it is."""
        if isinstance(event, EnrollmentRecovered):
            return self._holder(id_key(event.participant, event.times_freed))
        return self._holder(self._key(event.participant))

    def in_the_end(self, person: str) -> str:
        """Who someone has turned out to be."""
        return self.joined.get(person, person)

    def _key(self, participant: str) -> str:
        folded_id = fold(participant)
        times_freed = self.freed_ids.get(folded_id)
        return id_key(participant, times_freed) if times_freed else folded_id

    def _holder(self, key: str) -> str:
        alias = self.aliases.get(key)
        return self.in_the_end(alias[0] if alias else key)

    def _turns(self, person: str) -> set[Turn]:
        first = {FIRST} if person in self._with_first_turn else set()
        return first | self._further_turns.get(person, set())

    # Enrollments

    def enroll(self, event: NewEnrollment, *, superseded: bool = False) -> None:
        """Claim the assignment's number, and its person's turn unless another assignment has that."""
        person = self.person(event)
        folded_id = fold(event.participant)
        if not superseded:
            if folded_id in self.freed_ids and not self._turns(person):
                self.enrolled_again.append((event.participant, event.number))
            self._claim(person, (fold(event.randomization), event.episode), event.participant)

        number = fold(event.number)
        if number in self._numbers:
            raise BadProof(f"the number {quoted(event.number)} occurs twice")
        group = _group(event)
        # Many numbers share one tuple.
        self._numbers[number] = self._groups.setdefault(group, group)
        if person != folded_id:
            self._persons[number] = person

    def _claim(self, person: str, turn: Turn, participant: str) -> None:
        if turn == FIRST and person not in self._with_first_turn:
            self._with_first_turn[person] = True
        elif turn != FIRST and turn not in self._further_turns[person]:
            self._further_turns[person].add(turn)
        else:
            raise BadProof(f"the participant {quoted(participant)} occurs twice")

    def require_turn(self, event: NewEnrollment, after: str | None) -> None:
        """Check that the earlier episode, and the earlier randomization, have come."""
        if event.episode == 1 and after is None:
            return
        turns = self._turns(self.person(event))
        if event.episode != 1 and (fold(event.randomization), event.episode - 1) not in turns:
            raise BadProof(f"it is episode {event.episode} of a participant who lacks the one before")
        if after and fold(after) not in (randomization for randomization, _ in turns):
            raise BadProof(f"the participant has no earlier assignment in {quoted(after)}")

    def require_first_member(self, event: EnrollmentJoined) -> None:
        if self._numbers.get(fold(event.same_as)) != _group(event):
            raise BadProof("it takes the arm of nobody at its site, in its randomization and episode")

    def follow_recovery(self, event: EnrollmentRecovered) -> None:
        """A receipt can show that its id was freed in the history that was lost."""
        if event.times_freed > self.freed_ids.get(fold(event.participant), 0):
            self.freed_ids[fold(event.participant)] = event.times_freed

    # Corrections

    def correct(self, event: EnrollmentCorrected) -> None:
        number = fold(event.number)
        person = self.in_the_end(self._persons.get(number, fold(event.participant)))
        if event.new_participant is not None:
            self._give_id(event.new_participant, person, event)
        if event.freed_id is not None:
            if self._holder(self._key(event.freed_id)) != person:
                raise BadProof(f"it frees the id {quoted(event.freed_id)}, which is not its participant's")
            self.freed_ids[fold(event.freed_id)] = self.freed_ids.get(fold(event.freed_id), 0) + 1
        if event.new_site is not None:
            _, randomization, episode = self._numbers[number]
            self._numbers[number] = (fold(event.new_site), randomization, episode)

    def _give_id(self, participant: str, person: str, event: EnrollmentCorrected) -> None:
        key = self._key(participant)
        holder = self._holder(key)
        if holder == person:
            return
        if event.joins:
            for turn in self._turns(person):
                self._claim(holder, turn, participant)
            self.joined = with_joined(self.joined, person, holder)
        elif key in self.aliases or self._turns(holder):
            raise BadProof(f"the participant {quoted(fold(participant))} occurs twice")
        else:
            self.aliases[key] = (person, event.number)


def _group(event: NewEnrollment) -> Group:
    return fold(event.site), event.randomization, event.episode
