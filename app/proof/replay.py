"""Replays a trial's entries, and checks that each participant got the next envelope of their own list."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from app.core.names import MAIN
from app.core.text import quoted
from app.proof import commitments
from app.proof.events.base import Event
from app.proof.events.enrollments import (
    EnrollmentAssigned,
    EnrollmentCorrected,
    EnrollmentJoined,
    EnrollmentOutside,
    EnrollmentRecovered,
    KitRecovered,
    NewEnrollment,
)
from app.proof.events.logs import CheckpointAbandoned, LogRecovered, NoteRedacted
from app.proof.events.trials import (
    Cause,
    LevelAdded,
    ListRetired,
    ListSealed,
    PeriodSealed,
    ReleaseApproved,
    SiteAdded,
    SiteArmsSet,
    TrialAmended,
    TrialClosed,
    TrialPaused,
    TrialReleased,
    TrialReopened,
    TrialResumed,
    TrialSealed,
)
from app.proof.people import People
from app.proof.periods import Act, LoggedPeriod, SealedList
from app.proof.signing import BadProof, VerifierKey
from app.proof.statements import Checkpoint, Receipt

Entry = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class LoggedEnrollment:
    """An enrollment, for checking against a release. One that is outside or recovered has no list."""

    seq: int
    time: str
    person: str
    event: NewEnrollment
    period: LoggedPeriod | None  # None where it was outside, or a restore lost the period
    unavailable_arms: Sequence[str] | None  # at its site, where they were not the design's own
    list: str | None = None
    slot: int = 0


def _hash(text: str) -> bytes:
    if len(digest := bytes.fromhex(text)) != 32:
        raise ValueError
    return digest


def _act(entry: Entry) -> Act:
    return Act(entry["seq"], str(entry["time"]), str(entry["actor"]["name"]))


class LogReplay:
    """Each rule raises BadProof, with the reason, for an entry that breaks it."""

    def __init__(
        self, log: str, key: VerifierKey, *, for_release: bool = False, people: People | None = None
    ) -> None:
        self.log = log
        self.key = key
        self.sealed: TrialSealed | None = None
        self.periods: dict[str, LoggedPeriod] = {}
        self.live: dict[str, LoggedPeriod] = {}  # by randomization
        self.lists: dict[str, SealedList] = {}
        self.amendments: list[tuple[Act, TrialAmended | TrialReopened]] = []
        self.history: list[LoggedEnrollment] | None = [] if for_release else None
        self.enrolled = 0
        self.first_enrollment: int | None = None
        self.outside: list[str] = []
        self.corrected_outside: set[str] = set()
        self.joined = 0
        self.redacted: set[int] = set()
        self.recoveries: dict[int, Checkpoint] = {}
        self.attached: list[Checkpoint] = []
        self.recovered: dict[Receipt, EnrollmentRecovered] = {}
        self.recovered_kits: set[Receipt] = set()
        self._stopped: set[str] = set()
        self._is_approved = False
        # The randomizations whose lists may now be retired, and for which causes a period may follow.
        self._changing: dict[str, tuple[Cause, ...]] = {}
        self._heads: set[bytes] = set()
        self.people = people or People()
        self.rules: dict[type[Event], Callable[[Entry, Any], None]] = {
            TrialSealed: self._trial_sealed,
            PeriodSealed: self._period_sealed,
            ListSealed: self._list_sealed,
            ListRetired: self._list_retired,
            TrialAmended: self._amended,
            TrialReopened: self._reopened,
            SiteAdded: self._added,
            LevelAdded: self._added,
            EnrollmentAssigned: self._assigned,
            SiteArmsSet: self._site_arms_set,
            EnrollmentJoined: self._joined,
            EnrollmentOutside: self._outside,
            EnrollmentCorrected: self._corrected,
            LogRecovered: self._log_recovered,
            CheckpointAbandoned: self._checkpoint_abandoned,
            EnrollmentRecovered: self._enrollment_recovered,
            KitRecovered: self._kit_recovered,
            ReleaseApproved: self._approved,
            NoteRedacted: lambda _, event: self.redacted.add(event.entry),
            TrialPaused: lambda *_: self._stopped.add("paused"),
            TrialResumed: lambda *_: self._stopped.discard("paused"),
            TrialClosed: lambda *_: self._stopped.add("closed"),
            TrialReleased: lambda *_: self._stopped.add("released"),
        }

    @property
    def has_ended(self) -> bool:
        return not self._stopped.isdisjoint({"closed", "released"})

    # Periods and lists

    def _trial_sealed(self, entry: Entry, event: TrialSealed) -> None:
        if self.sealed is not None:
            raise BadProof("the trial is sealed a second time")
        self.sealed = event
        self._begin(entry, event, "", MAIN, "sealing")

    def _period_sealed(self, entry: Entry, event: PeriodSealed) -> None:
        if self.sealed is None or event.period in self.periods:
            raise BadProof("its period comes before the trial's sealing, or was sealed before")
        if before := self.live.get(event.randomization):
            if event.cause not in self._changing.pop(event.randomization, ()):
                raise BadProof("a new period is sealed with no amendment, reopening or recovery")
            if not all(sealed.retired for sealed in before.lists.values()):
                raise BadProof("a new period is sealed while a list of the last one is live")
            if event.blinding != before.blinding:
                raise BadProof("a new period changes the blinding")
        elif event.cause != "sealing":
            raise BadProof("it replaces a period that was never sealed")
        self._begin(entry, event, event.period, event.randomization, event.cause)

    def _begin(
        self, entry: Entry, event: TrialSealed | PeriodSealed, name: str, randomization: str, cause: Cause
    ) -> None:
        period = LoggedPeriod(
            name=name,
            randomization=randomization,
            cause=cause,
            began=_act(entry),
            commitment=_hash(event.design).hex(),
            blinding=event.blinding,
            by_site=event.stratify_by_site,
            allocation=event.allocation,
            before=self.live.get(randomization),
            after=event.after if isinstance(event, PeriodSealed) else None,
        )
        self.periods[name] = period
        self.live[randomization] = period

    def _list_sealed(self, entry: Entry, event: ListSealed) -> None:
        if self.sealed is None:
            raise BadProof("a list is sealed before the trial")
        period = self.periods.get(event.period)
        if period is None or self.live[period.randomization] is not period:
            raise BadProof("a list is sealed for a period that is not live")
        head = _hash(event.head)
        if head == commitments.END or head in self._heads:
            raise BadProof("its segment is empty, or was sealed before")
        self._heads.add(head)
        if event.list not in self.lists:
            self.lists[event.list] = period.new_list(event)
        sealed = self.lists[event.list]
        same_place = event.site == sealed.site and event.stratum == sealed.stratum
        if (
            sealed.retired
            or sealed.period is not period
            or not same_place
            or event.generation != sealed.generation
        ):
            raise BadProof("it extends a list that is retired, or that belongs to another stratum")
        sealed.extend(entry["seq"], head)

    def _live_list(self, list_id: str) -> SealedList:
        sealed = self.lists.get(list_id)
        if sealed is None or sealed.retired:
            raise BadProof(f"the list {quoted(list_id)} was never sealed, or is retired")
        return sealed

    def _list_retired(self, entry: Entry, event: ListRetired) -> None:
        """A list ends only for a logged cause.

        Otherwise a server could drop one whose next arm it disliked.
        """
        sealed = self._live_list(event.list)
        if sealed.period.randomization not in self._changing:
            raise BadProof("a list is retired, but no recovery or amendment was logged just before")
        sealed.retired = _act(entry)

    def _amended(self, entry: Entry, event: TrialAmended) -> None:
        event.sentence()  # The report will quote it, so malformed changes fail here.
        self.amendments.append((_act(entry), event))
        if event.new_period:
            self._changing[event.randomization] = ("amendment", "leak")

    def _reopened(self, entry: Entry, event: TrialReopened) -> None:
        if "closed" not in self._stopped or self._is_approved:
            raise BadProof("it reopens a trial that is not closed, or whose release is approved")
        self._stopped.discard("closed")
        self._stopped.add("paused")
        self.amendments.append((_act(entry), event))
        self._changing = dict.fromkeys(self.live, ("reopening",))

    def _approved(self, entry: Entry, event: ReleaseApproved) -> None:
        self._is_approved = True

    def _added(self, entry: Entry, event: SiteAdded | LevelAdded) -> None:
        for period in self.live.values():
            # A period that the same amendment ends gets no further lists.
            is_ending = "amendment" in self._changing.get(period.randomization, ())
            if not is_ending and (
                isinstance(event, SiteAdded) or event.randomization == period.randomization
            ):
                period.additions.append(event)

    def _site_arms_set(self, entry: Entry, event: SiteArmsSet) -> None:
        for period in self.live.values():
            period.unavailable_arms[event.site] = event.unavailable_arms

    # Enrollments

    def _assigned(self, entry: Entry, event: EnrollmentAssigned) -> None:
        self._require_open()
        sealed = self._live_list(event.list)
        period = sealed.period
        if self._changing:
            self._end_changes()
        site = event.site if period.by_site else None
        is_own_list = period.has_one_list or (site == sealed.site and event.stratum == sealed.stratum)
        if not is_own_list or event.randomization != period.randomization:
            raise BadProof("the participant was assigned from another stratum's list")
        slot = sealed.open_next(_hash(event.envelope), _hash(event.next))
        if sealed.current and sealed.current.opened == 1:
            sealed.current.first_opened = _act(entry)
        self._admit(event, period)
        self._remember(entry, event, period, event.list, slot)
        self.enrolled += 1
        self.first_enrollment = self.first_enrollment or entry["seq"]

    def _joined(self, entry: Entry, event: EnrollmentJoined) -> None:
        self._require_open()
        period = self.live[event.randomization]
        self.people.require_first_member(event)
        self._admit(event, period)
        self._remember(entry, event, period)
        self.joined += 1

    def _require_open(self) -> None:
        if self._stopped:
            raise BadProof(f"an envelope was opened while the trial was {min(self._stopped)}")

    def _admit(self, event: NewEnrollment, period: LoggedPeriod) -> None:
        _hash(event.outcome)
        if event.excluded_arms and not set(event.excluded_arms).isdisjoint(event.arms_offered or ()):
            raise BadProof("an arm that was excluded was on offer")
        self.people.require_turn(event, period.after)
        self.people.enroll(event)

    def _end_changes(self) -> None:
        """Enrollment has gone on. Only a recovery may have done without a new period, as format 1's did."""
        if any(causes != ("recovery",) for causes in self._changing.values()):
            raise BadProof("an envelope was opened before the new period that an amendment announced")
        self._changing.clear()

    def _remember(
        self,
        entry: Entry,
        event: NewEnrollment,
        period: LoggedPeriod | None,
        list_id: str | None = None,
        slot: int = 0,
    ) -> None:
        if self.history is None:
            return
        person = self.people.person(event)
        unavailable = period.unavailable_arms.get(event.site) if period else None
        self.history.append(
            LoggedEnrollment(
                entry["seq"], str(entry["time"]), person, event, period, unavailable, list_id, slot
            )
        )

    def _outside(self, entry: Entry, event: EnrollmentOutside) -> None:
        self.people.enroll(event)
        self.outside.append(event.number)
        self._remember(entry, event, None)

    def _corrected(self, entry: Entry, event: EnrollmentCorrected) -> None:
        self.people.correct(event)
        outside = [*self.outside, *(lost.number for lost in self.recovered.values() if lost.outside)]
        if event.kind == "outside" and event.number in outside:
            self.corrected_outside.add(event.number)

    # Recovery

    def _lost_checkpoint(self, note: str) -> Checkpoint:
        abandoned = Checkpoint.parse(self.key.open(note))
        if abandoned.log != self.log:
            raise BadProof("it abandons a checkpoint of another log")
        return abandoned

    def _log_recovered(self, entry: Entry, event: LogRecovered) -> None:
        self.recoveries[entry["seq"]] = self._lost_checkpoint(event.checkpoint)
        self._changing = dict.fromkeys(self.live, ("recovery",))

    def _checkpoint_abandoned(self, entry: Entry, event: CheckpointAbandoned) -> None:
        if not self.recoveries:
            raise BadProof("it abandons a checkpoint, but no recovery was logged")
        self.attached.append(self._lost_checkpoint(event.checkpoint))

    def _lost_receipt(self, note: str, participant: str) -> Receipt:
        receipt = Receipt.parse(self.key.open(note))
        if not self.recoveries or receipt.log != self.log:
            raise BadProof("it takes in a receipt of another log, or no recovery was logged")
        if receipt.participant != participant:
            raise BadProof("it is not about the participant whom its receipt names")
        return receipt

    def _enrollment_recovered(self, entry: Entry, event: EnrollmentRecovered) -> None:
        receipt = self._lost_receipt(event.receipt, event.participant)
        if receipt.number != (event.given_as or event.number) or receipt in self.recovered:
            raise BadProof("its receipt has another number, or was taken in before")
        self.people.follow_recovery(event)
        self.people.enroll(event, superseded=event.superseded)
        self.recovered[receipt] = event
        period = None if event.period is None or event.outside else self.periods[event.period]
        self._remember(entry, event, period)

    def _kit_recovered(self, entry: Entry, event: KitRecovered) -> None:
        self.recovered_kits.add(self._lost_receipt(event.receipt, event.participant))
