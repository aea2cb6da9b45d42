"""A stored enrollment: its row, and its record decrypted."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self, TypedDict

from sqlalchemy import ColumnElement, func, select

from app.core.names import assignment_key
from app.core.text import fold
from app.enrollment.records import Record
from app.enrollment.tables import SUPERSEDED, EnrollmentRow, enrollments
from app.proof.events import trial_log
from app.proof.statements import Receipt
from app.storage.transaction import Transaction
from app.trials.trial import Trial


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
        key = self.key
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
    def key(self) -> str:
        if self.superseded:
            return f"{self.person}\n{self.seq}"
        return assignment_key(self.person, self.record.randomization, self.record.episode)

    @property
    def first_number(self) -> str:
        """The number that the site was told, which its code and receipt hold."""
        return self.given_as or self.number

    def code(self, trial: Trial) -> str:
        return self.record.outcome.code(self.first_number, self.record.blinding(trial))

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
        select(
            columns.seq, func.coalesce(columns.given_as, columns.number), columns.record, columns.recovered
        )
        .where(columns.trial == trial.id, is_standing())
        .order_by(columns.seq)
        .limit(5000)
    )
    last = 0
    while rows := tx.connection.execute(query.where(columns.seq > last)).all():
        for _, number, ciphertext, recovered in rows:
            record = Record.decrypt(tx, trial.id, number, ciphertext)
            yield record.respelled(trial) if recovered else record
        last = rows[-1].seq


def recovered_records(tx: Transaction, trial: Trial) -> list[Record]:
    """Those that receipts brought back."""
    query = select(enrollments).where(enrollments.c.trial == trial.id, enrollments.c.recovered.is_not(None))
    return [Enrollment.from_row(tx, row).record.respelled(trial) for row in tx.select(enrollments, query)]


def is_standing() -> ColumnElement[bool]:
    return ~func.coalesce(enrollments.c.list, "").startswith(SUPERSEDED)


def possible_numbers(number: str) -> Iterable[str]:
    """The number itself, and then those under which it is stored for a second person, a third and so on."""
    return itertools.chain([number], (f"{number}~{ordinal}" for ordinal in itertools.count(2)))
