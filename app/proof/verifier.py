"""Checks an exported log. It needs no server and no secret, and reads the export once."""

import base64
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, TypeVar

from cryptography import x509
from pydantic_core import from_json

from app.core.errors import UnusableInput
from app.core.text import listed, quoted
from app.core.validation import strict_json
from app.proof import commitments
from app.proof.events import EVENTS, EXPORT_FORMATS
from app.proof.events.base import Event
from app.proof.events.enrollments import (
    EnrollmentAssigned,
    EnrollmentJoined,
    EnrollmentOutside,
    KitReplaced,
    KitsDispensed,
    NewEnrollment,
)
from app.proof.events.logs import LogTimestamped
from app.proof.people import People
from app.proof.replay import LogReplay
from app.proof.signing import BadProof, VerifierKey
from app.proof.statements import Checkpoint, Receipt
from app.proof.timestamps import Timestamps, time_of

Statement = TypeVar("Statement", Checkpoint, Receipt)

# What reading a field of the wrong type, or a missing one, can raise.
MALFORMED = (ValueError, KeyError, TypeError, AttributeError, RecursionError)


@dataclass(frozen=True)
class AuditorEvidence:
    """What the auditor holds from outside the export. Notes are keyed by their file's name."""

    key: VerifierKey | None = None
    checkpoints: Mapping[str, str] = field(default_factory=dict)
    receipts: Mapping[str, str] = field(default_factory=dict)
    timestamp_roots: Sequence[x509.Certificate] = ()


class BadEntry(BadProof):
    def __init__(self, seq: int, reason: object) -> None:
        super().__init__(f"Entry {seq} is bad: {reason}.")
        self.seq = seq


class Verification:
    """Building one verifies the export, or raises BadProof for the first thing that is wrong."""

    def __init__(
        self,
        lines: Iterable[bytes],
        kept: AuditorEvidence,
        *,
        for_release: bool = False,
        people: People | None = None,
    ) -> None:
        self.kept = kept
        lines = (line.rstrip(b"\r\n") for line in lines if not line.isspace())
        self._read_header(next(lines, b""))
        self.checkpoints = {n: self._open(Checkpoint, n, note) for n, note in kept.checkpoints.items()}
        self.receipts = {n: self._open(Receipt, n, note) for n, note in kept.receipts.items()}
        self.allocation = LogReplay(self.head.log, self.key, for_release=for_release, people=people)
        self.timestamps = Timestamps(self.head.log, kept.timestamp_roots) if kept.timestamp_roots else None
        self.unchecked_stamps = 0
        self.first_token = b""
        self.last_time = ""
        self.unknown_events: Counter[str] = Counter()
        self.unread_notes: dict[int, str] = {}
        self.notes_read = 0
        self.abandoned: list[str] = []
        self._hashes: dict[int, bytes | None] = dict.fromkeys(c.size for c in self.checkpoints.values())
        self._entries: dict[bytes, Any] = dict.fromkeys(r.entry for r in self.receipts.values())
        self._read_entries(lines)
        self._read_notes(lines)
        self._match_checkpoints()
        self._match_receipts()

    def _read_header(self, line: bytes) -> None:
        try:
            header = parse_unsigned(line)
            found = header["format"]
        except MALFORMED:
            raise UnusableInput("This is not a log exported as jsonl: its first line is no header.") from None
        if found not in EXPORT_FORMATS.values():
            raise UnusableInput(
                f"The file's format is {quoted(found)}. This verifier reads: "
                f"{listed(EXPORT_FORMATS.values())}."
            )
        try:
            own_key = VerifierKey.parse(header["verifier_key"])
            self.key = self.kept.key or own_key
            self.head = Checkpoint.parse(self.key.open(header["checkpoint"]))
            if (header["log"], own_key) != (self.head.log, self.key):
                raise BadProof("it names another log or key than the header does")
        except BadProof as error:
            raise BadProof(f"The export's own checkpoint is bad: {error}.") from None
        except MALFORMED:
            raise BadProof("The export's header is damaged.") from None

    def _open(self, kind: type[Statement], name: str, note: str) -> Statement:
        try:
            statement = kind.parse(self.key.open(note))
            if statement.log != self.head.log:
                raise BadProof(f"it belongs to the log {quoted(statement.log)}")
        except BadProof as error:
            raise BadProof(f"The {kind.__name__.lower()} {name} is bad: {error}.") from None
        return statement

    def _read_entries(self, lines: Iterator[bytes]) -> None:
        last, seq = commitments.END, 0
        for seq, line in zip(range(1, self.head.size + 1), lines, strict=False):
            try:
                entry = _parse_entry(line)
                self._check_entry(seq, entry, last)
            except BadEntry:
                raise
            except BadProof as error:
                raise BadEntry(seq, error) from None
            except MALFORMED:
                raise BadEntry(seq, "it is not a well-formed entry") from None
            last = sha256(line).digest()
            if self.timestamps:
                self.timestamps.add_hash(last)
            if seq in self._hashes:
                self._hashes[seq] = last
            if last in self._entries:
                self._entries[last] = entry
        if seq < self.head.size:
            raise BadEntry(
                seq + 1, f"it is missing, since the export is cut short of its {self.head.size} entries"
            )
        if last != self.head.hash:
            raise BadEntry(seq, "it was changed, since its hash is not the one that was signed")

    def _check_entry(self, seq: int, entry: dict[str, Any], last: bytes) -> None:
        if "seq" not in entry and "note_for" in entry:
            raise BadProof("it is missing, since the export is cut short")
        if entry["seq"] != seq:
            raise BadProof(
                f"entry {quoted(entry['seq'])} is in its place, so one was removed, doubled or moved"
            )
        if entry["prev"] != last.hex():
            if seq == 1:
                raise BadProof("it does not start a log")
            raise BadEntry(
                seq - 1, f"its hash is not the `prev` of entry {seq}, so one of the two was changed"
            )
        kind = EVENTS.get(entry["event"])
        if kind is None:
            self.unknown_events[str(entry["event"])] += 1
        elif rule := self.allocation.rules.get(kind):
            rule(entry, kind.model_validate(entry["data"]))
        if self.timestamps:
            self._follow_time(self.timestamps, entry, kind)
        elif kind is LogTimestamped:
            self.unchecked_stamps += 1
            self.first_token = self.first_token or base64.b64decode(entry["data"]["token"])
        if "note" in entry:
            self.unread_notes[seq] = entry["note"]

    def _follow_time(self, timestamps: Timestamps, entry: dict[str, Any], kind: type[Event] | None) -> None:
        time_of(entry["time"])
        self.last_time = entry["time"]
        if kind is LogTimestamped:
            timestamps.add_stamp(entry, LogTimestamped.model_validate(entry["data"]))
        elif kind and issubclass(kind, NewEnrollment):
            timestamps.add_enrollment(entry)

    def _read_notes(self, lines: Iterator[bytes]) -> None:
        for line in lines:
            try:
                note = parse_unsigned(line)
                if "note_for" not in note:
                    raise BadEntry(self.head.size + 1, "the signed checkpoint does not cover it")
                seq, salt = int(note["note_for"]), bytes.fromhex(note["salt"])
                found = commitments.note(salt, note["text"]).hex()
            except (*MALFORMED, OverflowError):
                raise BadProof(
                    f"Line {self.notes_read + 1} after the last entry is not a well-formed note, "
                    "so the export was cut short or changed."
                ) from None
            if len(salt) != commitments.SALT_SIZE or self.unread_notes.pop(seq, None) != found:
                raise BadEntry(seq, "the text of its note was changed or added")
            self.notes_read += 1

    def _match_checkpoints(self) -> None:
        anchored = any(self._hashes[kept.size] == kept.hash for kept in self.checkpoints.values())
        for name, kept in self.checkpoints.items():
            if self._hashes[kept.size] == kept.hash:
                continue
            if self._is_abandoned(kept):
                # Whoever holds the key can claim a recovery, so the claim alone excuses nothing.
                if not anchored:
                    raise BadProof(
                        f"The log says that a recovery abandoned the history of {name}, and no checkpoint "
                        "that you gave is part of it. Give one from before the backup too, such as the first."
                    )
                self.abandoned.append(name)
                continue
            if kept.size > self.head.size:
                raise BadProof(
                    f"The checkpoint {name} covers {kept.size} entries and the export only {self.head.size}. "
                    "The log was cut short, unless the export is older than the checkpoint."
                )
            raise BadProof(f"The log was rewritten: its first {kept.size} entries are not those of {name}.")

    def _is_abandoned(self, kept: Checkpoint) -> bool:
        """Whether the log says that it lies in a history that a recovery gave up."""
        recoveries = self.allocation.recoveries
        if kept in (*recoveries.values(), *self.allocation.attached):
            return True
        return any(seq <= kept.size <= lost.size for seq, lost in recoveries.items())

    def _match_receipts(self) -> None:
        for name, receipt in self.receipts.items():
            if receipt in self.allocation.recovered or receipt in self.allocation.recovered_kits:
                continue
            entry = self._entries[receipt.entry]
            if entry is None:
                raise BadProof(
                    f"The enrollment of the receipt {name} is not in the log. The log was cut short or "
                    "rewritten, unless the export is older than the receipt."
                )
            if not _is_enrollment_of(entry, receipt):
                raise BadEntry(entry["seq"], f"it is not the enrollment that the receipt {name} names")


def _parse_entry(line: bytes) -> Any:
    """The first parser is several times as fast. The second also reads very deep or unusual JSON."""
    try:
        return from_json(line)
    except ValueError:
        return json.loads(line.decode())


def parse_unsigned(line: bytes) -> Any:
    """Parse a line whose bytes no hash covers.

    A field that occurs twice is refused, since a reader could believe the one that was not checked.
    """
    return strict_json(line.decode("utf-8-sig"))


def _is_enrollment_of(entry: dict[str, Any], receipt: Receipt) -> bool:
    with_receipts = (EnrollmentAssigned, EnrollmentJoined, EnrollmentOutside, KitReplaced, KitsDispensed)
    if entry["event"] not in (kind.name for kind in with_receipts):
        return False
    data = entry["data"]
    # A recovered enrollment whose number was taken has that number with an ending such as ~2.
    same_number = receipt.number in (data["number"], str(data["number"]).rpartition("~")[0])
    return bool(data["participant"] == receipt.participant and same_number)
