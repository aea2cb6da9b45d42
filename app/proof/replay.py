"""Replays a trial's entries, and checks that each participant got the next envelope of their own list."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from app.core.names import MAIN
from app.core.text import fold, quoted
from app.proof import commitments
from app.proof.events.base import Event
from app.proof.events.enrollments import (
    EnrollmentAssigned,
    EnrollmentCorrected,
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
    TrialAmended,
    TrialClosed,
    TrialPaused,
    TrialReleased,
    TrialReopened,
    TrialResumed,
    TrialSealed,
)
from app.proof.periods import Act, LoggedPeriod, SealedList
from app.proof.signing import BadProof, VerifierKey
from app.proof.statements import Checkpoint, Receipt

Entry = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class LoggedEnrollment:
    """An enrollment, for checking against a release. One that is outside or recovered has no list."""

    seq: int
    event: NewEnrollment
    period: LoggedPeriod | None  # None where it was outside, or a restore lost the period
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

    def __init__(self, log: str, key: VerifierKey, *, for_release: bool = False) -> None:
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
        self._participants: set[bytes] = set()
        self._numbers: set[bytes] = set()
        self._ids_of: dict[str, set[str]] = {}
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
            if isinstance(event, SiteAdded) or event.randomization == period.randomization:
                period.additions.append(event)

    # Enrollments

    def _assigned(self, entry: Entry, event: EnrollmentAssigned) -> None:
        if self._stopped:
            raise BadProof(f"an envelope was opened while the trial was {min(self._stopped)}")
        sealed = self._live_list(event.list)
        period = sealed.period
        if self._changing:
            self._end_changes()
        site = event.site if period.by_site else None
        if not period.has_one_list and (site != sealed.site or event.stratum != sealed.stratum):
            raise BadProof("the participant was assigned from another stratum's list")
        slot = sealed.open_next(_hash(event.envelope), _hash(event.next))
        _hash(event.outcome)
        self._claim_participant(event)
        self._claim_number(event.number)
        self._remember(LoggedEnrollment(entry["seq"], event, period, event.list, slot))
        self.enrolled += 1
        self.first_enrollment = self.first_enrollment or entry["seq"]

    def _end_changes(self) -> None:
        """Enrollment has gone on. Only a recovery may have done without a new period, as format 1's did."""
        if any(causes != ("recovery",) for causes in self._changing.values()):
            raise BadProof("an envelope was opened before the new period that an amendment announced")
        self._changing.clear()

    def _claim_participant(self, event: NewEnrollment) -> None:
        if (key := fold(event.participant).encode()) in self._participants:
            raise BadProof(f"the participant {quoted(event.participant)} occurs twice")
        self._participants.add(key)

    def _claim_number(self, number: str) -> None:
        if (key := fold(number).encode()) in self._numbers:
            raise BadProof(f"the number {quoted(number)} occurs twice")
        self._numbers.add(key)

    def _remember(self, enrollment: LoggedEnrollment) -> None:
        if self.history is not None:
            self.history.append(enrollment)

    def _outside(self, entry: Entry, event: EnrollmentOutside) -> None:
        self._claim_participant(event)
        self._claim_number(event.number)
        self.outside.append(event.number)
        self._remember(LoggedEnrollment(entry["seq"], event, None))

    def _corrected(self, entry: Entry, event: EnrollmentCorrected) -> None:
        if event.new_participant is None:
            return
        own = self._ids_of.setdefault(event.number, {fold(event.participant)})
        new = fold(event.new_participant)
        if new not in own and new.encode() in self._participants:
            raise BadProof(f"the participant {quoted(new)} occurs twice")
        own.add(new)
        self._participants.add(new.encode())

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
        if not event.superseded:
            self._claim_participant(event)
        self._claim_number(event.number)
        self.recovered[receipt] = event
        period = None if event.period is None or event.outside else self.periods[event.period]
        self._remember(LoggedEnrollment(entry["seq"], event, period))

    def _kit_recovered(self, entry: Entry, event: KitRecovered) -> None:
        self.recovered_kits.add(self._lost_receipt(event.receipt, event.participant))
