"""A stored trial, and the two ways in which a use case gets at one."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

from app.access.gate import current_caller
from app.audit.log import Appended, Log
from app.core.context import Call
from app.core.errors import NotFound, WrongState
from app.core.permissions import Action, Caller, Permit
from app.design.design import Design
from app.proof.events import Event, trial_log
from app.storage.cipher import Cipher
from app.storage.transaction import Row, Transaction
from app.trials.documents import read_design
from app.trials.tables import trials


class State(StrEnum):
    DRAFT = "draft"
    OPEN = "open"
    PAUSED = "paused"
    CLOSED = "closed"
    RELEASED = "released"


RUNNING = (State.OPEN, State.PAUSED)
SEALED = (*RUNNING, State.CLOSED, State.RELEASED)


@dataclass(frozen=True)
class Trial:
    row: Row
    design: Design
    cipher: Cipher

    @property
    def id(self) -> str:
        return self.design.id

    @property
    def state(self) -> State:
        return State(self.row["state"])

    @property
    def generation(self) -> int:
        return self.row.get("generation") or 0

    @property
    def skipped(self) -> int:
        return self.row.get("skipped") or 0

    @cached_property
    def inactive_sites(self) -> frozenset[str]:
        return frozenset(json.loads(self.row.get("inactive_sites") or "[]"))

    @property
    def approvals(self) -> list[dict[str, str]]:
        return list(json.loads(self.row.get("approvals") or "[]"))

    def permit(self, caller: Caller, action: Action) -> Permit:
        return caller.permit(action, self.id, rehearsal=self.design.mode == "test")

    def require(self, *states: State) -> None:
        if self.state not in states:
            raise WrongState(f"The trial is {self.state}, and this needs it to be {' or '.join(states)}.")


def load_trial(tx: Transaction, trial_id: str) -> Trial:
    if (row := tx.one(trials, id=trial_id)) is None:
        raise NotFound("There is no such trial.")
    cipher = tx.keyring.cipher(tx.connection, trial_log(trial_id))
    return Trial(row, read_design(tx, cipher, trial_id, row["design"]), cipher)


@dataclass
class TrialContext:
    """A permitted caller's look at a trial."""

    tx: Transaction
    trial: Trial
    permit: Permit


@dataclass
class Change(TrialContext):
    """A permitted caller's hold on a trial's lock."""

    log: Log

    def record(
        self, event: Event, data: dict[str, Any], note: str | None = None, *, unblinds: bool = False
    ) -> Appended:
        return self.log.append(event, self.permit.actor, data, note, unblinds=unblinds)

    def update(self, **columns: object) -> None:
        self.tx.update(trials, [self.trial.row | columns])
        self.trial = load_trial(self.tx, self.trial.id)


@contextmanager
def read_trial(call: Call, trial_id: str, action: Action) -> Iterator[TrialContext]:
    with call.store.read() as tx:
        trial = load_trial(tx, trial_id)
        yield TrialContext(tx, trial, trial.permit(call.caller, action))


@contextmanager
def lock_trial(call: Call, trial_id: str, action: Action) -> Iterator[Change]:
    """The lock comes first, so the trial and the caller's grants are read as they now stand."""
    with call.store.write() as tx:
        log = Log(tx, trial_log(trial_id))
        trial = load_trial(tx, trial_id)
        yield Change(tx, trial, trial.permit(current_caller(tx, call.caller), action), log)
