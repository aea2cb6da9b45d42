"""Replays a trial's entries, and checks that each participant got the next envelope of their own list."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from app.core.text import fold, quoted
from app.proof import commitments
from app.proof.events import Event
from app.proof.signing import BadProof, VerifierKey
from app.proof.statements import Checkpoint, Receipt

Data = dict[str, Any]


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


def _check_place(site: object, stratum: dict[str, object]) -> None:
    if not all(type(text) is str for text in (site, *stratum.values())):
        raise ValueError


def _place(site: str | None, stratum: dict[str, str]) -> object:
    return site and fold(site), frozenset((fold(name), fold(level)) for name, level in stratum.items())


class LogReplay:
    """Each method raises BadProof, with the reason, for an entry that breaks a rule."""

    def __init__(self, log: str, key: VerifierKey, *, for_release: bool = False) -> None:
        self.log, self.key = log, key
        self.history: list[LoggedEnrollment] | None = [] if for_release else None
        self.amendments: list[Data] = []
        self.outside: list[str] = []
        self.redacted: set[int] = set()
        self._stopped: set[str] = set()
        self._ids_of: dict[str, set[str]] = {}
        self.sealed: Data | None = None
        self.lists: dict[str, SealedList] = {}
        self.enrolled = 0
        self.first_enrollment: int | None = None
        self.recoveries: dict[int, Checkpoint] = {}
        self.recovered: set[Receipt] = set()
        self._latest: dict[object, SealedList] = {}
        self._heads: set[bytes] = set()
        self._participants: set[bytes] = set()
        self._numbers: set[bytes] = set()
        self.rules: dict[str, Callable[[int, Data], None]] = {
            Event.TRIAL_SEALED: self._trial_sealed,
            Event.LIST_SEALED: self._list_sealed,
            Event.LIST_RETIRED: self._list_retired,
            Event.ENROLLMENT_ASSIGNED: self._assigned,
            Event.ENROLLMENT_RECOVERED: self._enrollment_recovered,
            Event.LOG_RECOVERED: self._log_recovered,
            Event.ENROLLMENT_OUTSIDE: self._outside,
            Event.ENROLLMENT_CORRECTED: self._corrected,
            Event.SITE_ADDED: lambda _, data: self.amendments.append(data),
            Event.LEVEL_ADDED: lambda _, data: self.amendments.append(data),
            Event.NOTE_REDACTED: lambda _, data: self.redacted.add(data.get("entry", 0)),
            Event.TRIAL_PAUSED: lambda *_: self._stopped.add("paused"),
            Event.TRIAL_RESUMED: lambda *_: self._stopped.discard("paused"),
            Event.TRIAL_CLOSED: lambda *_: self._stopped.add("closed"),
            Event.TRIAL_RELEASED: lambda *_: self._stopped.add("released"),
        }

    def _trial_sealed(self, seq: int, data: Data) -> None:
        if self.sealed is not None:
            raise BadProof("the trial is sealed a second time")
        _hash(data["design"])
        if not isinstance(data["stratify_by_site"], bool) or not {"mode", "blinding", "allocation"} <= set(
            data
        ):
            raise ValueError
        self.sealed = data
        self._one_list = data["allocation"] == "minimization"
        self._by_site = data["stratify_by_site"]

    def _list_sealed(self, seq: int, data: Data) -> None:
        if self.sealed is None:
            raise BadProof("a list is sealed before the trial")
        head = _hash(data["head"])
        if head == commitments.END or head in self._heads:
            raise BadProof("its segment is empty, or was sealed before")
        self._heads.add(head)
        site, stratum, generation = data["site"], data["stratum"], data.get("generation", 0)
        # The enrollments of a list called null would pass for ones that have no envelope to check.
        if type(data["list"]) is not str:
            raise ValueError
        _check_place("" if site is None else site, stratum)
        sealed = self.lists.get(data["list"])
        if sealed is None:
            sealed = self.lists[data["list"]] = self._new_list(SealedList(site, stratum, generation))
        elif sealed.retired or (site, stratum, generation) != (
            sealed.site,
            sealed.stratum,
            sealed.generation,
        ):
            raise BadProof("it extends a list that is retired, or that belongs to another stratum")
        segment = Segment(seq, head)
        sealed.segments.append(segment)
        sealed.waiting.append(segment)

    def _new_list(self, new: SealedList) -> SealedList:
        if type(new.generation) is not int or new.generation < 0:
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

    def _live_list(self, data: Data) -> SealedList:
        sealed = self.lists.get(data["list"])
        if sealed is None or sealed.retired:
            raise BadProof(f"the list {quoted(data['list'])} was never sealed, or is retired")
        return sealed

    def _assigned(self, seq: int, data: Data) -> None:
        if self._stopped:
            raise BadProof(f"an envelope was opened while the trial was {min(self._stopped)}")
        sealed = self._live_list(data)
        site = data["site"] if self._by_site else None
        if self._one_list or not self._by_site:  # Otherwise they must equal the list's, which were checked.
            _check_place(data["site"], data["stratum"])
        if not self._one_list and (site != sealed.site or data["stratum"] != sealed.stratum):
            raise BadProof("the participant was assigned from another stratum's list")
        if sealed.link == commitments.END and sealed.waiting:
            sealed.current = sealed.waiting.popleft()
            sealed.link = sealed.current.head
        following = _hash(data["next"])
        if sealed.current is None or commitments.link(_hash(data["envelope"]), following) != sealed.link:
            raise BadProof("its envelope is not the next one of its list: one was skipped, reused or swapped")
        _hash(data["outcome"])
        self._claim(data["participant"], data["number"])
        self._remember(seq, data, list=data["list"], slot=sealed.used)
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

    def _remember(self, seq: int, data: Data, **where: Any) -> None:
        if self.history is not None:
            self.history.append(
                LoggedEnrollment(seq, data["number"], data["site"], data["stratum"], data["outcome"], **where)
            )

    def _outside(self, seq: int, data: Data) -> None:
        _check_place(data["site"], data["stratum"])
        self._claim(data["participant"], data["number"])
        self.outside.append(data["number"])
        self._remember(seq, data, outside=True)

    def _corrected(self, seq: int, data: Data) -> None:
        if "new_participant" not in data:
            return
        own, new = (
            self._ids_of.setdefault(data["number"], {fold(data["participant"])}),
            fold(data["new_participant"]),
        )
        if new not in own and new.encode() in self._participants:
            raise BadProof(f"the participant {quoted(new)} occurs twice")
        own.add(new)
        self._participants.add(new.encode())

    def _log_recovered(self, seq: int, data: Data) -> None:
        abandoned = Checkpoint.parse(self.key.open(data["checkpoint"]))
        if abandoned.log != self.log:
            raise BadProof("it abandons a checkpoint of another log")
        self.recoveries[seq] = abandoned

    def _list_retired(self, seq: int, data: Data) -> None:
        # Otherwise a server could drop any list whose next arm it did not like.
        if not self.recoveries:
            raise BadProof("a list is retired, but no recovery was logged")
        self._live_list(data).retired = True

    def _enrollment_recovered(self, seq: int, data: Data) -> None:
        receipt = Receipt.parse(self.key.open(data["receipt"]))
        if not self.recoveries or receipt.log != self.log:
            raise BadProof("it takes in a receipt of another log, or no recovery was logged")
        self._claim(receipt.participant, receipt.number)
        self.recovered.add(receipt)
        if "outcome" in data:
            self._remember(seq, data, outside=bool(data.get("outside")))
