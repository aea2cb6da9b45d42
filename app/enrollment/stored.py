"""A stored enrollment: its row, its record decrypted, and what was recorded later."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypedDict

from sqlalchemy import ColumnElement, func, select

from app.core.names import assignment_key
from app.core.permissions import Permit
from app.core.text import fold
from app.design.elements import Arm
from app.enrollment.history import Corrected, StoredCorrection, entries_of_history, read_histories
from app.enrollment.records import Record
from app.enrollment.tables import SUPERSEDED, EnrollmentRow, aliases, corrections, enrollments
from app.kits.spent import SpentKits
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
    # The key that this person's assignments share. Left out: this one's own folded id.
    other_id: str | None = None
    history: Sequence[StoredCorrection] = ()

    @classmethod
    def from_rows(cls, tx: Transaction, trial: Trial, rows: Sequence[EnrollmentRow]) -> list[Self]:
        later = read_histories(tx, trial.id, [row["number"] for row in rows])
        return [cls._from_row(tx, trial, row, later.get(row["number"], [])) for row in rows]

    @classmethod
    def _from_row(
        cls, tx: Transaction, trial: Trial, row: EnrollmentRow, history: list[StoredCorrection]
    ) -> Self:
        record = Record.decrypt(tx, row["trial"], row["given_as"] or row["number"], row["record"])
        return cls(
            seq=row["seq"],
            participant=row["participant"],
            number=row["number"],
            record=record.respelled(trial) if row["recovered"] else record,
            encrypted_record=row["record"],
            entry_hash=row["entry_hash"],
            recovered=row["recovered"],
            given_as=row["given_as"],
            superseded=(row["list"] or "").startswith(SUPERSEDED),
            other_id=trial.person(row["person"] or row["participant_key"]),
            history=history,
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

    def code_for(self, trial: Trial, permit: Permit) -> str:
        return self.shown_code(trial, shows_arm=self.record.shows_arm(trial, permit))

    def shown_code(self, trial: Trial, *, shows_arm: bool) -> str:
        """An open trial's code can tell the arm, so whoever is not shown that gets the number."""
        is_withheld = not shows_arm and self.record.blinding(trial) == "open"
        return self.first_number if is_withheld else self.code(trial)

    def receipt(self, trial: Trial) -> Receipt:
        return Receipt(
            trial_log(trial.id), self.participant, self.first_number, self.encrypted_record, self.entry_hash
        )

    @property
    def named(self) -> Named:
        """How a log entry says which enrollment it is about."""
        return {"participant": self.participant, "number": self.number, "site": self.site}

    # As corrected

    @cached_property
    def now(self) -> Corrected:
        return self.as_entered.after(self.history)

    @property
    def as_entered(self) -> Corrected:
        record = self.record
        return Corrected(
            participant=self.participant, stratum=record.stratum, flags=[], kit=record.outcome.kit
        )

    @property
    def site(self) -> str:
        """Where the participant is now."""
        return (self.history and self.now.site) or self.record.site

    @property
    def entered_as(self) -> str | None:
        """The id that was entered, if it was wrong."""
        return self.participant if self.participant != self.now.participant else None

    @property
    def ids(self) -> list[str]:
        """Every id that it has had, oldest first."""
        corrected = (later.participant for later in self.history if later.kind == "participant")
        return [self.participant, *filter(None, corrected)]

    @property
    def arm_code(self) -> str:
        """That of its envelope, or what an outside assignment really gave. Empty if that is unknown."""
        corrected = [correction.arm for correction in self.history if correction.kind == "outside"]
        return (corrected and corrected[-1]) or self.record.outcome.arm

    def arm(self, trial: Trial) -> Arm:
        """Under its present name."""
        return (
            self.record.arm(trial) if self.arm_code == self.record.outcome.arm else trial.arm(self.arm_code)
        )

    def possible_arms(self, tx: Transaction, trial: Trial) -> list[str]:
        """The codes of the arms that a site must be able to supply for it."""
        if not self.record.is_outside:
            return self.record.possible_arms(tx, trial)
        # It had no draw, and its record lists even the arms that its site never had.
        part = trial.design.parts.get(self.record.randomization)
        offered = part.arms_on_offer(self.record.site) if part else ()
        return [arm for arm in dict.fromkeys([*offered, self.arm_code]) if arm]

    @property
    def kits(self) -> list[str]:
        """Every kit that its records name, oldest first."""
        first = [self.record.outcome.kit] if self.record.outcome.kit else []
        return first + [kit for correction in self.history for kit in correction.all_kits]

    @property
    def own_kits(self) -> list[str]:
        """Those that they may have had: all but what an outside record named before it was corrected."""
        corrected = [later for later in self.history if later.kind == "outside"]
        if not corrected:
            return self.kits
        others = (kit for later in self.history if later.kind != "outside" for kit in later.all_kits)
        return [*corrected[-1].all_kits, *others]

    def has_the_arm_of(self, kit: str) -> bool:
        """Whether that kit's arm tells theirs. One that was handed over by mistake does not."""
        given = self.record.outcome.kit or ""
        by_mistake = (later.kit or "" for later in self.history if later.kind == "kit_given")
        return fold(kit) == fold(given) or fold(kit) not in map(fold, by_mistake)

    def was_displaced(self, kit: str) -> bool:
        """Whether a correction says that they were given another kit in place of this one."""
        since_first_visit = itertools.dropwhile(lambda later: later.kind != "visit", self.history)
        standing = [self.now.kit or "", *(code for later in since_first_visit for code in later.all_kits)]
        return fold(kit) in map(fold, self.kits) and fold(kit) not in [
            *map(fold, standing),
            *self.replacements,
        ]

    @property
    def replacements(self) -> dict[str, StoredCorrection]:
        """By the folded code of the kit that each replaced."""
        found = {}
        newest = self.record.outcome.kit or ""
        for correction in self.history:
            if correction.kind == "kit":
                # A replacement of format 1 was always of the newest kit.
                found[fold(correction.replaces or newest)] = correction
                newest = correction.kit or ""
        return found

    def in_place_of(self, kit: str) -> str:
        """The kit itself, or the last of those that replaced it."""
        replacements = self.replacements
        while replacement := replacements.pop(fold(kit), None):
            kit = replacement.kit or ""
        return kit

    def visit(self, name: str) -> StoredCorrection | None:
        return next((later for later in self.history if fold(later.visit or "") == fold(name)), None)


def with_number(tx: Transaction, trial: Trial, number: str) -> Enrollment | None:
    """At any site."""
    rows = tx.find(enrollments, trial=trial.id, number_key=fold(number))
    return next(iter(Enrollment.from_rows(tx, trial, rows)), None)


def holders_of_kit(tx: Transaction, trial: Trial, code: str) -> list[Enrollment]:
    """Those at any site who were assigned this kit, or were handed it."""
    named = (with_number(tx, trial, number) for number in SpentKits(tx, trial.id).numbers_naming(code))
    return [found for found in named if found and fold(code) in map(fold, found.own_kits)]


def entries_that_took_back(tx: Transaction, trial: Trial, code: str) -> Iterator[int]:
    """The log entries at which this kit was replaced, or was corrected to another."""
    for number in SpentKits(tx, trial.id).numbers_naming(code):
        if enrollment := with_number(tx, trial, number):
            seqs = entries_of_history(tx, trial.id, enrollment.number)
            for at, later in enumerate(enrollment.history):
                before = enrollment.as_entered.after(enrollment.history[:at])
                after = enrollment.as_entered.after(enrollment.history[: at + 1])
                if later.replaces == code or before.kit == code != after.kit:
                    yield seqs[at]


def holder_of(tx: Transaction, trial: Trial, key: str) -> str:
    """The person who has or had the id with this key. For an id that is free, it is the key itself."""
    if alias := tx.one(aliases, trial=trial.id, participant_key=key):
        row = tx.one(enrollments, trial=trial.id, number_key=fold(alias["number"]))
        if row:
            return trial.person(row["person"] or row["participant_key"])
    return trial.person(key)


def assignments_of(tx: Transaction, trial: Trial, person: str) -> list[Enrollment]:
    """All of one person's assignments, at any site, oldest entry first."""
    rows = tx.find(enrollments, trial=trial.id, participant_key=trial.keys_of(person))
    rows += tx.find(enrollments, trial=trial.id, person=trial.keys_of(person))
    return Enrollment.from_rows(tx, trial, sorted(rows, key=lambda row: row["seq"]))


def at_sites(
    tx: Transaction,
    trial: Trial,
    sites: list[str] | None,
    after: int = 0,
    step: int = 1000,
    search: str | None = None,
) -> Iterator[Enrollment]:
    """Those who are now at these sites, or at any, from the entry after `after` on."""
    query = select(enrollments).where(enrollments.c.trial == trial.id).order_by(enrollments.c.seq).limit(step)
    if search:
        part = fold(search)
        renamed = select(aliases.c.number).where(
            aliases.c.trial == trial.id, aliases.c.participant_key.contains(part, autoescape=True)
        )
        columns = enrollments.c
        query = query.where(
            func.coalesce(columns.person, columns.participant_key).contains(part, autoescape=True)
            | func.lower(columns.participant).contains(part, autoescape=True)
            | columns.number_key.contains(part, autoescape=True)
            | columns.number.in_(renamed)
        )
    if sites is not None:
        came = select(corrections.c.number).where(
            corrections.c.trial == trial.id, corrections.c.new_site.in_(sites)
        )
        query = query.where(enrollments.c.site.in_(sites) | enrollments.c.number.in_(came))
    while rows := tx.select(enrollments, query.where(enrollments.c.seq > after)):
        yield from (
            found for found in Enrollment.from_rows(tx, trial, rows) if sites is None or found.site in sites
        )
        after = rows[-1]["seq"]


def has_mark(own: Sequence[Enrollment], flag: str) -> bool:
    """Whether any of a person's assignments has it."""
    return any(flag in enrollment.now.flags for enrollment in own)


def recovered_records(tx: Transaction, trial: Trial) -> list[Record]:
    """Those that receipts brought back."""
    query = select(enrollments).where(enrollments.c.trial == trial.id, enrollments.c.recovered.is_not(None))
    return [found.record for found in Enrollment.from_rows(tx, trial, tx.select(enrollments, query))]


def is_standing() -> ColumnElement[bool]:
    return ~func.coalesce(enrollments.c.list, "").startswith(SUPERSEDED)


def possible_numbers(number: str) -> Iterable[str]:
    """The number itself, and then those under which it is stored for a second person, a third and so on."""
    return itertools.chain([number], (f"{number}~{ordinal}" for ordinal in itertools.count(2)))
