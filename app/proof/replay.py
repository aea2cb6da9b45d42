"""Replays a trial's entries, and checks that each participant got the next envelope of their own list."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from app.core.text import fold, quoted
from app.proof import commitments
from app.proof.events.base import Event
from app.proof.events.enrollments import (
    EnrollmentAssigned,
    EnrollmentCorrected,
    EnrollmentOutside,
    EnrollmentRecovered,
    NewEnrollment,
)
from app.proof.events.logs import LogRecovered, NoteRedacted
from app.proof.events.trials import (
    LevelAdded,
    ListRetired,
    ListSealed,
    SiteAdded,
    TrialClosed,
    TrialPaused,
    TrialReleased,
    TrialResumed,
    TrialSealed,
)
from app.proof.signing import BadProof, VerifierKey
from app.proof.statements import Checkpoint, Receipt


@dataclass
class Segment:
    seq: int
    head: bytes
    opened: int = 0


@dataclass
class SealedList:
    site: str | None
    stratum: dict[str, str]
    generation: int
    segments: list[Segment] = field(default_factory=list)
    waiting: deque[Segment] = field(default_factory=deque)
    current: Segment | None = None
    link: bytes = commitments.END
    retired: bool = False
    used: int = 0


@dataclass(frozen=True, slots=True)
class LoggedEnrollment:
    """An enrollment, for checking against a release. One that is outside or recovered has no list."""

    seq: int
    number: str
    site: str
    stratum: dict[str, str]
    outcome: str
    list: str | None = None
    slot: int = 0
    outside: bool = False


def _hash(text: str) -> bytes:
    if len(digest := bytes.fromhex(text)) != 32:
        raise ValueError
    return digest


def _place(site: str | None, stratum: dict[str, str]) -> object:
    return site and fold(site), frozenset((fold(name), fold(level)) for name, level in stratum.items())


class LogReplay:
    """Each rule raises BadProof, with the reason, for an entry that breaks it."""

    def __init__(self, log: str, key: VerifierKey, *, for_release: bool = False) -> None:
        self.log = log
        self.key = key
        self.history: list[LoggedEnrollment] | None = [] if for_release else None
        self.amendments: list[SiteAdded | LevelAdded] = []
        self.outside: list[str] = []
        self.redacted: set[int] = set()
        self._stopped: set[str] = set()
        self._ids_of: dict[str, set[str]] = {}
        self.sealed: TrialSealed | None = None
        self.lists: dict[str, SealedList] = {}
        self.enrolled = 0
        self.first_enrollment: int | None = None
        self.recoveries: dict[int, Checkpoint] = {}
        self.recovered: set[Receipt] = set()
        self._latest: dict[object, SealedList] = {}
        self._heads: set[bytes] = set()
        self._participants: set[bytes] = set()
        self._numbers: set[bytes] = set()
        self.rules: dict[type[Event], Callable[[int, Any], None]] = {
            TrialSealed: self._trial_sealed,
            ListSealed: self._list_sealed,
            ListRetired: self._list_retired,
            EnrollmentAssigned: self._assigned,
            EnrollmentRecovered: self._enrollment_recovered,
            LogRecovered: self._log_recovered,
            EnrollmentOutside: self._outside,
            EnrollmentCorrected: self._corrected,
            SiteAdded: lambda _, event: self.amendments.append(event),
            LevelAdded: lambda _, event: self.amendments.append(event),
            NoteRedacted: lambda _, event: self.redacted.add(event.entry),
            TrialPaused: lambda *_: self._stopped.add("paused"),
            TrialResumed: lambda *_: self._stopped.discard("paused"),
            TrialClosed: lambda *_: self._stopped.add("closed"),
            TrialReleased: lambda *_: self._stopped.add("released"),
        }

    def _trial_sealed(self, seq: int, event: TrialSealed) -> None:
        if self.sealed is not None:
            raise BadProof("the trial is sealed a second time")
        _hash(event.design)
        self.sealed = event
        self._one_list = event.allocation == "minimization"
        self._by_site = event.stratify_by_site

    def _list_sealed(self, seq: int, event: ListSealed) -> None:
        if self.sealed is None:
            raise BadProof("a list is sealed before the trial")
        head = _hash(event.head)
        if head == commitments.END or head in self._heads:
            raise BadProof("its segment is empty, or was sealed before")
        self._heads.add(head)
        sealed = self.lists.get(event.list)
        if sealed is None:
            sealed = self._new_list(SealedList(event.site, event.stratum, event.generation))
            self.lists[event.list] = sealed
        same_place = event.site == sealed.site and event.stratum == sealed.stratum
        if sealed.retired or not same_place or event.generation != sealed.generation:
            raise BadProof("it extends a list that is retired, or that belongs to another stratum")
        segment = Segment(seq, head)
        sealed.segments.append(segment)
        sealed.waiting.append(segment)

    def _new_list(self, new: SealedList) -> SealedList:
        if new.generation < 0:
            raise ValueError
        if not self._one_list and (new.site is not None) != self._by_site:
            raise BadProof("its site contradicts how the trial was sealed (stratify_by_site)")
        if self.lists and set(new.stratum) != set(next(iter(self.lists.values())).stratum):
            raise BadProof("its factors differ from those of the other lists")
        place = None if self._one_list else _place(new.site, new.stratum)
        before = self._latest.get(place)
        if before and not before.retired:
            raise BadProof("it seals a second live list for one stratum")
        if before and new.generation <= before.generation:
            raise BadProof("it replaces a retired list without a new generation")
        self._latest[place] = new
        return new

    def _live_list(self, list_id: str) -> SealedList:
        sealed = self.lists.get(list_id)
        if sealed is None or sealed.retired:
            raise BadProof(f"the list {quoted(list_id)} was never sealed, or is retired")
        return sealed

    def _assigned(self, seq: int, event: EnrollmentAssigned) -> None:
        if self._stopped:
            raise BadProof(f"an envelope was opened while the trial was {min(self._stopped)}")
        sealed = self._live_list(event.list)
        site = event.site if self._by_site else None
        if not self._one_list and (site != sealed.site or event.stratum != sealed.stratum):
            raise BadProof("the participant was assigned from another stratum's list")
        if sealed.link == commitments.END and sealed.waiting:
            sealed.current = sealed.waiting.popleft()
            sealed.link = sealed.current.head
        following = _hash(event.next)
        if sealed.current is None or commitments.link(_hash(event.envelope), following) != sealed.link:
            raise BadProof("its envelope is not the next one of its list: one was skipped, reused or swapped")
        _hash(event.outcome)
        self._claim(event.participant, event.number)
        self._remember(seq, event, list=event.list, slot=sealed.used)
        sealed.link = following
        sealed.used += 1
        sealed.current.opened += 1
        self.enrolled += 1
        self.first_enrollment = self.first_enrollment or seq

    def _claim(self, participant: str, number: str) -> None:
        for what, text, seen in (
            ("participant", participant, self._participants),
            ("number", number, self._numbers),
        ):
            if (key := fold(text).encode()) in seen:
                raise BadProof(f"the {what} {quoted(text)} occurs twice")
            seen.add(key)

    def _remember(self, seq: int, event: NewEnrollment, **where: Any) -> None:
        if self.history is not None:
            logged = LoggedEnrollment(
                seq, event.number, event.site, event.stratum, event.outcome, outside=event.is_outside, **where
            )
            self.history.append(logged)

    def _outside(self, seq: int, event: EnrollmentOutside) -> None:
        self._claim(event.participant, event.number)
        self.outside.append(event.number)
        self._remember(seq, event)

    def _corrected(self, seq: int, event: EnrollmentCorrected) -> None:
        if event.new_participant is None:
            return
        own = self._ids_of.setdefault(event.number, {fold(event.participant)})
        new = fold(event.new_participant)
        if new not in own and new.encode() in self._participants:
            raise BadProof(f"the participant {quoted(new)} occurs twice")
        own.add(new)
        self._participants.add(new.encode())

    def _log_recovered(self, seq: int, event: LogRecovered) -> None:
        abandoned = Checkpoint.parse(self.key.open(event.checkpoint))
        if abandoned.log != self.log:
            raise BadProof("it abandons a checkpoint of another log")
        self.recoveries[seq] = abandoned

    def _list_retired(self, seq: int, event: ListRetired) -> None:
        # Otherwise a server could drop any list whose next arm it did not like.
        if not self.recoveries:
            raise BadProof("a list is retired, but no recovery was logged")
        self._live_list(event.list).retired = True

    def _enrollment_recovered(self, seq: int, event: EnrollmentRecovered) -> None:
        receipt = Receipt.parse(self.key.open(event.receipt))
        if not self.recoveries or receipt.log != self.log:
            raise BadProof("it takes in a receipt of another log, or no recovery was logged")
        self._claim(receipt.participant, receipt.number)
        self.recovered.add(receipt)
        self._remember(seq, event)
