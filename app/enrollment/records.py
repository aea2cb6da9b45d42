"""An enrollment holds its own encrypted record, so a look-up never touches a list."""

import json
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self, TypedDict

from sqlalchemy import ColumnElement, func, select

from app.core.names import MAIN
from app.core.text import compact_json, fold
from app.design import codes
from app.design.design import Arm, Stratum
from app.enrollment.tables import SUPERSEDED, EnrollmentRow, enrollments
from app.proof import commitments
from app.proof.events import trial_log
from app.proof.events.base import Appended
from app.proof.statements import History, Receipt
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction
from app.trials.trial import StoredPeriod, Trial

# Fixed widths, so that the size of a row or a receipt tells no arm and no position.
# The outcome's salt, the slot, the list's generation, the arm, an imported slot's own code, the kit.
_SECRET = struct.Struct(">16sqH21p65p65p")

OUTSIDE = -1
"""The slot of an assignment that was made outside the service."""


@dataclass(frozen=True)
class Outcome:
    """What the participant was given. The arm is empty where an outside assignment's is unknown."""

    salt: bytes
    arm: str
    own_code: str | None = None
    kit: str | None = None

    def code(self, trial: Trial, number: str) -> str:
        return codes.given(number, self.arm, self.own_code, blinded=trial.design.blinding == "blinded")

    def commitment(self, trial: Trial, number: str) -> str:
        return commitments.outcome(self.salt, self.arm, self.code(trial, number), self.kit).hex()


@dataclass(frozen=True)
class Record:
    """All that is needed to answer a repeat, or to take an enrollment back in from its receipt."""

    site: str
    stratum: Stratum
    enrolled_at: str
    generation: int
    slot: int
    outcome: Outcome
    # A record of format 1 has none of the rest.
    edition: str | None = None  # of its period
    randomization: str = MAIN
    arm_name: str = ""
    arms: tuple[str, ...] = ()  # those that it could have been given
    history: History = field(default_factory=History)
    seq: int = 0  # of its entry

    @classmethod
    def new(
        cls,
        trial: Trial,
        entry: Appended,
        site: str,
        stratum: Stratum,
        slot: int,
        outcome: Outcome,
        history: History,
    ) -> Self:
        return cls(
            site=site,
            stratum=stratum,
            enrolled_at=entry.time,
            generation=trial.generation,
            slot=slot,
            outcome=outcome,
            edition=trial.live().edition,
            arm_name=trial.arm(outcome.arm).label if outcome.arm else "",
            # An outside assignment may have been made before an arm was closed.
            arms=tuple(trial.arms if slot == OUTSIDE else trial.design.arms_by_code),
            history=history,
            seq=entry.seq,
        )

    @property
    def is_outside(self) -> bool:
        return self.slot == OUTSIDE

    def period(self, trial: Trial) -> StoredPeriod | None:
        """The period that it was made in, or None if a restore lost that."""
        if self.edition is None:
            return trial.periods[0]
        return next((stored for stored in reversed(trial.periods) if stored.edition == self.edition), None)

    def period_in_words(self, trial: Trial) -> str:
        stored = self.period(trial)
        return str(trial.ordinal(stored)) if stored else "lost"

    def arm(self, trial: Trial) -> Arm:
        """Its arm, under the present name. In a lost period, the code may have meant something else."""
        code = self.outcome.arm
        if self.period(trial) is None and self.arm_name not in trial.names_of(code):
            return Arm(code=code, name=self.arm_name)
        return trial.arm(code)

    def encrypt(self, tx: Transaction, trial: Trial, number: str) -> bytes:
        given = self.outcome
        texts = (given.arm, given.own_code or "", given.kit or "")
        secret = _SECRET.pack(given.salt, self.slot, self.generation, *(text.encode() for text in texts))
        more = {
            "period": self.edition,
            "randomization": self.randomization,
            "arm_name": self.arm_name,
            "arms": self.arms,
            "history": str(self.history),
            "seq": f"{self.seq:012d}",
        }
        entered = compact_json([self.site, self.stratum, self.enrolled_at, more])
        padding = b" " * (trial.room_for_a_name - len(compact_json(self.arm_name)))
        return tx.encrypt(secret + entered + padding, Address.in_trial(trial.id, Purpose.RECORD, number))

    @classmethod
    def decrypt(cls, tx: Transaction, trial_id: str, number: str, ciphertext: bytes) -> Self:
        plain = tx.decrypt(ciphertext, Address.in_trial(trial_id, Purpose.RECORD, number))
        salt, slot, generation, arm, own_code, kit = _SECRET.unpack_from(plain)
        site, stratum, enrolled_at, *rest = json.loads(plain[_SECRET.size :].decode())
        outcome = Outcome(salt, arm.decode(), own_code.decode() or None, kit.decode() or None)
        if not rest:
            return cls(site, stratum, enrolled_at, generation, slot, outcome)
        (more,) = rest
        return cls(
            site,
            stratum,
            enrolled_at,
            generation,
            slot,
            outcome,
            edition=more["period"],
            randomization=more["randomization"],
            arm_name=more["arm_name"],
            arms=tuple(more["arms"]),
            history=History.parse(more["history"]),
            seq=int(more["seq"]),
        )


class Named(TypedDict):
    participant: str
    number: str
    site: str


@dataclass(frozen=True)
class Enrollment:
    seq: int
    participant: str
    number: str
    record: Record
    encrypted_record: bytes
    entry_hash: bytes
    recovered: bytes | None = None
    given_as: str | None = None
    superseded: bool = False
    # The folded id that this person's assignments share, unless that is this one's own.
    other_id: str | None = None

    @classmethod
    def from_row(cls, tx: Transaction, row: EnrollmentRow) -> Self:
        return cls(
            seq=row["seq"],
            participant=row["participant"],
            number=row["number"],
            record=Record.decrypt(tx, row["trial"], row["given_as"] or row["number"], row["record"]),
            encrypted_record=row["record"],
            entry_hash=row["entry_hash"],
            recovered=row["recovered"],
            given_as=row["given_as"],
            superseded=(row["list"] or "").startswith(SUPERSEDED),
            other_id=row["person"],
        )

    def as_row(self, trial: Trial, list_id: str | None) -> EnrollmentRow:
        # No id has a line break, so these keys are no participant's.
        key = f"{self.person}\n{self.seq}" if self.superseded else self.person
        return {
            "trial": trial.id,
            "seq": self.seq,
            "participant_key": key,
            "number_key": fold(self.number),
            "list": list_id,
            "slot": self.record.slot if list_id else None,
            "participant": self.participant,
            "number": self.number,
            "site": self.record.site,
            "enrolled_at": self.record.enrolled_at,
            "record": self.encrypted_record,
            "entry_hash": self.entry_hash,
            "recovered": self.recovered,
            "person": None if key == self.person else self.person,
            "given_as": self.given_as,
        }

    @property
    def person(self) -> str:
        return self.other_id or fold(self.participant)

    @property
    def first_number(self) -> str:
        """The number that the site was told, which its code and receipt hold."""
        return self.given_as or self.number

    def code(self, trial: Trial) -> str:
        return self.record.outcome.code(trial, self.first_number)

    def receipt(self, trial: Trial) -> Receipt:
        return Receipt(
            trial_log(trial.id), self.participant, self.first_number, self.encrypted_record, self.entry_hash
        )

    @property
    def named(self) -> Named:
        """How a log entry says which enrollment it is about."""
        return {"participant": self.participant, "number": self.number, "site": self.record.site}


def assignments_of(tx: Transaction, trial: Trial, person: str) -> list[Enrollment]:
    """All of one person's assignments, at any site, oldest entry first."""
    rows = tx.find(enrollments, trial=trial.id, participant_key=person)
    rows += tx.find(enrollments, trial=trial.id, person=person)
    return [Enrollment.from_row(tx, row) for row in sorted(rows, key=lambda row: row["seq"])]


def standing_records(tx: Transaction, trial: Trial) -> Iterator[Record]:
    """For counting: all but the superseded. Each record authenticates itself, so its row is not checked."""
    columns = enrollments.c
    query = (
        select(columns.seq, func.coalesce(columns.given_as, columns.number), columns.record)
        .where(columns.trial == trial.id, is_standing())
        .order_by(columns.seq)
        .limit(5000)
    )
    last = 0
    while rows := tx.connection.execute(query.where(columns.seq > last)).all():
        yield from (Record.decrypt(tx, trial.id, number, ciphertext) for _, number, ciphertext in rows)
        last = rows[-1].seq


def is_standing() -> ColumnElement[bool]:
    return ~func.coalesce(enrollments.c.list, "").startswith(SUPERSEDED)
