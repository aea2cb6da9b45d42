"""What a log says of each period and its lists, and the rules for sealing, opening and retiring those."""

from collections import deque
from dataclasses import dataclass, field

from app.core.text import fold
from app.proof import commitments
from app.proof.events.trials import Cause, LevelAdded, ListSealed, SiteAdded
from app.proof.signing import BadProof


@dataclass(frozen=True)
class Act:
    """Where an entry stands, when it was made and by whom."""

    seq: int
    time: str
    actor: str

    def __str__(self) -> str:
        return f"entry {self.seq}, on {self.time[:10]}, by {self.actor}"


@dataclass
class Segment:
    seq: int
    head: bytes
    opened: int = 0
    first_opened: Act | None = None


@dataclass
class SealedList:
    period: "LoggedPeriod"
    site: str | None
    stratum: dict[str, str]
    generation: int
    segments: list[Segment] = field(default_factory=list)
    waiting: deque[Segment] = field(default_factory=deque)
    current: Segment | None = None
    link: bytes = commitments.END
    retired: Act | None = None
    used: int = 0

    def extend(self, seq: int, head: bytes) -> None:
        segment = Segment(seq, head)
        self.segments.append(segment)
        self.waiting.append(segment)

    def open_next(self, envelope: bytes, following: bytes) -> int:
        """Check that this is the list's next envelope, move on, and return its slot."""
        if self.link == commitments.END and self.waiting:
            self.current = self.waiting.popleft()
            self.link = self.current.head
        if self.current is None or commitments.link(envelope, following) != self.link:
            raise BadProof("its envelope is not the next one of its list: one was skipped, reused or swapped")
        self.link = following
        self.current.opened += 1
        self.used += 1
        return self.used - 1


@dataclass
class LoggedPeriod:
    name: str  # empty for the one that `trial.sealed` began
    randomization: str
    cause: Cause
    began: Act
    commitment: str
    blinding: str
    by_site: bool
    allocation: str
    before: "LoggedPeriod | None" = None
    after: str | None = None  # the randomization that it follows
    # The arms that sites lack, where that was set while it was live.
    unavailable_arms: dict[str, list[str]] = field(default_factory=dict)
    # The sites and levels that were added while it was live.
    additions: list[SiteAdded | LevelAdded] = field(default_factory=list)
    lists: dict[str, SealedList] = field(default_factory=dict)
    _latest: dict[object, SealedList] = field(default_factory=dict)

    @property
    def has_one_list(self) -> bool:
        return self.allocation == "minimization"

    def new_list(self, event: ListSealed) -> SealedList:
        if event.generation < 0 or (self.name and event.generation):
            raise ValueError
        if not self.has_one_list and (event.site is not None) != self.by_site:
            raise BadProof("its site contradicts how the trial was sealed (stratify_by_site)")
        if self.lists and set(event.stratum) != set(next(iter(self.lists.values())).stratum):
            raise BadProof("its factors differ from those of the other lists")
        place = None if self.has_one_list else _folded(event.site, event.stratum)
        before = self._latest.get(place)
        if before and not before.retired:
            raise BadProof("it seals a second live list for one stratum")
        if before and event.generation <= before.generation:
            raise BadProof("it replaces a retired list without a new generation")
        new = SealedList(self, event.site, event.stratum, event.generation)
        self._latest[place] = new
        self.lists[event.list] = new
        return new


def _folded(site: str | None, stratum: dict[str, str]) -> object:
    return site and fold(site), frozenset((fold(name), fold(level)) for name, level in stratum.items())
