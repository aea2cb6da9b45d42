"""An enrollment holds its own encrypted record, so a look-up never touches a list."""

import json
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, TypedDict

from sqlalchemy import select

from app.core.text import compact_json, fold
from app.design import codes
from app.design.design import Stratum
from app.enrollment.tables import EnrollmentRow, enrollments
from app.proof import commitments
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction
from app.trials.trial import Trial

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

    @property
    def is_outside(self) -> bool:
        return self.slot == OUTSIDE

    def encrypt(self, tx: Transaction, trial_id: str, number: str) -> bytes:
        given = self.outcome
        texts = (given.arm, given.own_code or "", given.kit or "")
        secret = _SECRET.pack(given.salt, self.slot, self.generation, *(text.encode() for text in texts))
        entered = compact_json([self.site, self.stratum, self.enrolled_at])
        return tx.encrypt(secret + entered, Address.in_trial(trial_id, Purpose.RECORD, number))

    @classmethod
    def decrypt(cls, tx: Transaction, trial_id: str, number: str, ciphertext: bytes) -> Self:
        plain = tx.decrypt(ciphertext, Address.in_trial(trial_id, Purpose.RECORD, number))
        salt, slot, generation, arm, own_code, kit = _SECRET.unpack_from(plain)
        site, stratum, enrolled_at = json.loads(plain[_SECRET.size :].decode())
        outcome = Outcome(salt, arm.decode(), own_code.decode() or None, kit.decode() or None)
        return cls(site, stratum, enrolled_at, generation, slot, outcome)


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

    @classmethod
    def from_row(cls, tx: Transaction, row: EnrollmentRow) -> Self:
        record = Record.decrypt(tx, row["trial"], row["number"], row["record"])
        return cls(
            row["seq"],
            row["participant"],
            row["number"],
            record,
            row["record"],
            row["entry_hash"],
            row["recovered"],
        )

    def as_row(self, trial: Trial, list_id: str | None) -> EnrollmentRow:
        return {
            "trial": trial.id,
            "seq": self.seq,
            "participant_key": fold(self.participant),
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
        }

    @property
    def named(self) -> Named:
        """How a log entry says which enrollment it is about."""
        return {"participant": self.participant, "number": self.number, "site": self.record.site}


def all_records(tx: Transaction, trial: Trial) -> Iterator[Record]:
    """For counting. Each record authenticates itself, so the rest of its row is not read."""
    query = select(enrollments.c.seq, enrollments.c.number, enrollments.c.record).where(
        enrollments.c.trial == trial.id
    )
    last = 0
    while rows := tx.connection.execute(
        query.where(enrollments.c.seq > last).order_by("seq").limit(5000)
    ).all():
        yield from (Record.decrypt(tx, trial.id, number, ciphertext) for _, number, ciphertext in rows)
        last = rows[-1].seq
