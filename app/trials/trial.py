"""A stored trial, and the two ways in which a use case gets at one."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

from pydantic import BaseModel

from app.access.gate import current_caller
from app.access.idempotency import Decorator, idempotent
from app.audit.log import Log, lock_log
from app.core.context import Call
from app.core.errors import NotFound, WrongState
from app.core.names import MAIN, id_key
from app.core.permissions import Action, Caller, Permit, Sight
from app.core.text import fold
from app.design.design import Design
from app.design.elements import Arm, Blinding
from app.proof.events import trial_log
from app.proof.events.base import Appended, Event
from app.proof.events.trials import Cause
from app.storage.transaction import Transaction
from app.trials.tables import TrialRow, trials
from app.vault.documents import read_design, read_former_design, write_design
from app.vault.periods import Period


class State(StrEnum):
    DRAFT = "draft"
    OPEN = "open"
    PAUSED = "paused"
    CLOSED = "closed"
    RELEASED = "released"
    DISCARDED = "discarded"


RUNNING = (State.OPEN, State.PAUSED)
SEALED = (*RUNNING, State.CLOSED, State.RELEASED)


class Approval(BaseModel):
    name: str
    role: str
    approved_at: str


class StagedList(NamedTuple):
    """One list of a draft's upload."""

    slots: int
    head: str  # in hex


class StoredPeriod(NamedTuple):
    """A period, as the trial's row holds it."""

    edition: str  # Random, so it tells this period from any other, even after a restore.
    name: str
    randomization: str
    origin: str | None
    cause: Cause
    began_at: str
    # The edition of the period since which the rule, and so minimization's counts, are the same.
    same_since: str
    # The trial's design when the period ended. A live period has none.
    last_design: str | None = None


class FormerArm(NamedTuple):
    """A name that an arm has had: before it was renamed, or when it was closed."""

    code: str
    name: str
    randomization: str


@lru_cache(maxsize=256)
def _parse_periods(stored: str) -> tuple[StoredPeriod, ...]:
    return tuple(StoredPeriod(*fields) for fields in json.loads(stored))


@dataclass(frozen=True)
class Trial:
    """A trial as it is stored. It holds no key and no seed."""

    design: Design
    design_document: str
    state: State
    created_at: str
    sealed_at: str | None = None
    # The vault's names for the first period's seed and lists.
    origin: str | None = None
    edition: str | None = None
    inactive_sites: frozenset[str] = frozenset()
    approvals: tuple[Approval, ...] = ()
    periods: tuple[StoredPeriod, ...] = ()
    former_arms: tuple[FormerArm, ...] = ()
    # The entry of its last amendment.
    amended: int | None = None
    # How many recoveries of format 1 it has had.
    generation: int = 0
    # How many numbers every site leaves out, since recoveries.
    skipped: int = 0
    # How often each folded id has been freed for someone else.
    freed_ids: Mapping[str, int] = field(default_factory=dict)
    # Where one person was enrolled under two ids: the key of the id that they go by, by the other's.
    joined: Mapping[str, str] = field(default_factory=dict)
    # A draft's uploaded lists, by their place's name.
    staged: Mapping[str, StagedList] | None = None
    # The warnings of that upload, encrypted.
    staged_warnings: bytes | None = None

    @classmethod
    def from_row(cls, row: TrialRow, design: Design) -> Self:
        staged = None
        if row["staged"]:
            staged = {place: StagedList(*sealed) for place, sealed in json.loads(row["staged"]).items()}
        periods = _parse_periods(row["periods"] or "[]")
        if not periods and row["sealed_at"]:
            # A trial of format 1 has one randomization and one period.
            edition = row["edition"] or ""
            periods = (StoredPeriod(edition, "", MAIN, row["origin"], "sealing", row["sealed_at"], edition),)
        return cls(
            periods=periods,
            former_arms=tuple(FormerArm(*fields) for fields in json.loads(row["former_arms"] or "[]")),
            amended=row["amended"],
            design=design,
            design_document=row["design"],
            state=State(row["state"]),
            created_at=row["created_at"],
            sealed_at=row["sealed_at"],
            origin=row["origin"],
            edition=row["edition"],
            inactive_sites=frozenset(json.loads(row["inactive_sites"] or "[]")),
            approvals=tuple(Approval(**approval) for approval in json.loads(row["approvals"] or "[]")),
            generation=row["generation"] or 0,
            skipped=row["skipped"] or 0,
            freed_ids=json.loads(row["freed_ids"] or "{}"),
            joined=json.loads(row["joined"] or "{}"),
            staged=staged,
            staged_warnings=row["staged_warnings"],
        )

    def as_row(self) -> TrialRow:
        approvals = [approval.model_dump() for approval in self.approvals]
        return TrialRow(
            id=self.id,
            state=self.state.value,
            design=self.design_document,
            origin=self.origin,
            created_at=self.created_at,
            sealed_at=self.sealed_at,
            inactive_sites=json.dumps(sorted(self.inactive_sites)) if self.inactive_sites else None,
            approvals=json.dumps(approvals) if approvals else None,
            generation=self.generation or None,
            skipped=self.skipped or None,
            edition=self.edition,
            staged=json.dumps(self.staged) if self.staged else None,
            staged_warnings=self.staged_warnings,
            periods=json.dumps(self.periods) if len(self.periods) > 1 else None,
            former_arms=json.dumps(self.former_arms) if self.former_arms else None,
            amended=self.amended,
            joined=json.dumps(self.joined) if self.joined else None,
            freed_ids=json.dumps(self.freed_ids) if self.freed_ids else None,
        )

    @property
    def id(self) -> str:
        return self.design.id

    @property
    def is_sealed(self) -> bool:
        return self.state in SEALED

    def times_freed(self, participant: str) -> int:
        return self.freed_ids.get(fold(participant), 0)

    def id_key(self, participant: str) -> str:
        """What this id is stored under, for whoever has it now."""
        return id_key(participant, self.times_freed(participant))

    def person(self, key: str) -> str:
        """The person whose rows are stored under this id's key."""
        return self.joined.get(key, key)

    def keys_of(self, person: str) -> list[str]:
        return [person, *(key for key, other in self.joined.items() if other == person)]

    def live(self, randomization: str = MAIN) -> StoredPeriod:
        return next(stored for stored in reversed(self.periods) if stored.randomization == randomization)

    def period(self, randomization: str = MAIN) -> Period:
        """What the vault needs to find a randomization's live lists."""
        return self._period(self.live(randomization), self.design)

    def period_as_it_was(self, tx: Transaction, stored: StoredPeriod) -> Period:
        """The same for any period, with the design that it had last."""
        if stored.last_design is None:
            return self._period(stored, self.design)
        return self._period(stored, read_former_design(tx, self.id, stored.last_design))

    def _period(self, stored: StoredPeriod, design: Design) -> Period:
        generation = 0 if stored.name else self.generation
        return Period(
            design.parts[stored.randomization],
            stored.edition,
            stored.origin,
            stored.name,
            generation,
            stored.same_since,
        )

    def periods_of(self, randomization: str) -> list[StoredPeriod]:
        return [stored for stored in self.periods if stored.randomization == randomization]

    def ordinal(self, stored: StoredPeriod) -> int:
        """Its place among its randomization's periods, from 1, for people to read."""
        return self.periods_of(stored.randomization).index(stored) + 1

    @cached_property
    def arms(self) -> dict[str, Arm]:
        """Every arm by its code: the open ones, then the closed ones under their last names."""
        found = {arm.code: arm for part in self.design.parts.values() for arm in part.arms}
        last_names = {former.code: former.name for former in self.former_arms if former.code not in found}
        return found | {code: Arm(code=code, name=name) for code, name in last_names.items()}

    def arms_of(self, randomization: str) -> dict[str, Arm]:
        """The same, for one randomization."""
        part = self.design.parts.get(randomization)
        own = {former.code for former in self.former_arms if former.randomization == randomization}
        own.update(part.arms_by_code if part else ())
        return {code: arm for code, arm in self.arms.items() if code in own}

    @property
    def arms_with_kits(self) -> dict[str, Arm]:
        without = [name for name, part in self.design.parts.items() if not part.kits]
        return {
            code: arm
            for code, arm in self.arms.items()
            if not any(code in self.arms_of(name) for name in without)
        }

    def arm(self, code: str) -> Arm:
        """The arm with this code. One that only a recovered receipt names has no name here."""
        return self.arms.get(code) or Arm(code=code, name=None)

    def names_of(self, code: str) -> list[str]:
        """Every name that an arm has had, the present one first."""
        return [self.arm(code).label, *(former.name for former in self.former_arms if former.code == code)]

    def find_arm(self, given: str, randomization: str | None = None) -> Arm | None:
        """The open or closed arm with this code, or else the only one with this name."""
        arms = (self.arms_of(randomization) if randomization else self.arms).values()
        by_code = [arm for arm in arms if fold(arm.code) == fold(given)]
        found = by_code or [arm for arm in arms if fold(given) in map(fold, self.names_of(arm.code))]
        return found[0] if len(found) == 1 else None

    def permit(self, caller: Caller, action: Action) -> Permit:
        return caller.permit(action, self.id, rehearsal=self.design.mode == "test")

    def shows(self, sight: Sight, permit: Permit, blinding: Blinding | None = None) -> bool:
        """Whether the trial, as it now stands, shows this to the permit's holder.

        Give the `blinding` of the assignment in question. Without it, the answer is whether any is shown.
        """
        blindings = [blinding] if blinding else [part.blinding for part in self.design.parts.values()]
        open_label = "open" in blindings
        return permit.sees(sight, open_label=open_label, released=self.state is State.RELEASED)

    def require(self, *states: State) -> None:
        if self.state not in states:
            raise WrongState(f"The trial is {self.state}, and this needs it to be {' or '.join(states)}.")


def load_trial(tx: Transaction, trial_id: str) -> Trial:
    if (row := tx.one(trials, id=trial_id)) is None:
        raise NotFound("There is no such trial.")
    return Trial.from_row(row, read_design(tx, trial_id, row["design"]))


@dataclass
class TrialContext:
    """A permitted caller's look at a trial."""

    tx: Transaction
    trial: Trial
    permit: Permit

    def sees(self, sight: Sight) -> bool:
        return self.trial.shows(sight, self.permit)

    @property
    def sites(self) -> list[str]:
        """The codes of those that the permit covers."""
        return [code for code in self.trial.design.sites_by_code if self.permit.covers(code)]


@dataclass
class Change(TrialContext):
    """A permitted caller's hold on a trial's lock."""

    log: Log

    def record(self, event: Event, note: str | None = None, *, unblinds: bool = False) -> Appended:
        """Log an event, with the caller as its actor."""
        return self.log.append(event, self.permit.actor, note, unblinds=unblinds)

    def update(self, trial: Trial) -> None:
        """Store the changed trial."""
        self.tx.update(trials, [trial.as_row()])
        self.trial = trial

    def set_times_freed(self, participant: str, times: int) -> None:
        self.update(replace(self.trial, freed_ids={**self.trial.freed_ids, fold(participant): times}))

    def set_design(self, design: Design, *, keep_seed: bool = False) -> None:
        """Store another design. With `keep_seed`, a draft keeps the seed that it has."""
        seed_from = self.trial.design_document if keep_seed else None
        document = write_design(self.tx, design, seed_from=seed_from)
        stored = read_design(self.tx, design.id, document)
        self.update(replace(self.trial, design=stored, design_document=document))


@contextmanager
def read_trial(call: Call, trial_id: str, action: Action) -> Iterator[TrialContext]:
    with call.store.read() as tx:
        trial = load_trial(tx, trial_id)
        yield TrialContext(tx, trial, trial.permit(call.caller, action))


@contextmanager
def lock_trial(call: Call, trial_id: str, action: Action) -> Iterator[Change]:
    """The lock comes first, so the trial and the caller's grants are read as they now stand."""
    with call.write() as tx, lock_log(tx, trial_log(trial_id)) as log:
        trial = load_trial(tx, trial_id)
        yield Change(tx, trial, trial.permit(current_caller(tx, call.caller), action), log)


def idempotent_in_trial(action: Action, check: Callable[[Change, Any], None] | None = None) -> Decorator:
    """Make a use case that has a `trial_id` safe to repeat.

    A repeat needs the same action. `check` is given the kept reply, to check its sites and log its arms.
    """

    def before_repeat(call: Call, arguments: Mapping[str, Any], reply: Any) -> None:
        with lock_trial(call, arguments["trial_id"], action) as change:
            if check:
                check(change, reply)

    return idempotent(before_repeat)
