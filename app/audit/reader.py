"""Reads a log in short steps, so that a long or slow download holds nothing up."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from sqlalchemy import select

from app.audit.index import StepSummary, summarize
from app.audit.log import note_address
from app.audit.tables import entries, notes
from app.core.errors import DataDamaged
from app.proof import commitments
from app.proof.statements import Checkpoint
from app.storage.store import Store

STEP = 2000

Entry = dict[str, Any]
Sieve = Callable[[bytes], bool]
"""Says whether a line is worth parsing, which costs far more than hashing it."""
StepSieve = Callable[[StepSummary], bool]
"""Says whether a step is worth reading."""


class ChainBroken(DataDamaged):
    def __init__(self, seq: int) -> None:
        super().__init__(
            f"The stored log's chain is broken at entry {seq}. Export it as jsonl and verify that."
        )
        self.seq = seq


def everything(line: bytes) -> bool:
    return True


def _prev(line: bytes) -> bytes:
    start = line.find(b',"prev":"') + 9
    return line[start : start + 64]


def time_of(line: bytes) -> str:
    start = line.find(b',"time":"') + 9
    return line[start : start + 24].decode(errors="replace")


@dataclass(frozen=True)
class LogReader:
    """A log as far as one checkpoint. Later entries are ignored, so no snapshot is needed."""

    store: Store
    head: Checkpoint
    unblinded: bool = False

    def steps(self) -> Iterator[range]:
        end = self.head.size + 1
        return (range(start, min(start + STEP, end)) for start in range(1, end, STEP))

    def lines(self, step: range) -> list[bytes]:
        """As stored, unchecked: a damaged log must still be exported, as evidence."""
        query = select(entries.c.line).where(
            entries.c.log == self.head.log, entries.c.seq.between(step.start, step.stop - 1)
        )
        with self.store.read() as tx:
            lines = tx.connection.scalars(query.order_by(entries.c.seq)).all()
        return [line if isinstance(line, bytes) else str(line).encode() for line in lines]

    def notes(self, step: range) -> dict[int, dict[str, Any]]:
        """The notes that this reader may see, by their entry's number."""
        log = self.head.log
        query = select(notes).where(notes.c.log == log, notes.c.seq.between(step.start, step.stop - 1))
        with self.store.read() as tx:
            rows = tx.select(notes, query.order_by(notes.c.seq))
            found = {
                row["seq"]: json.loads(tx.decrypt(row["sealed"], note_address(log, row["seq"])))
                for row in rows
            }
        return {seq: note for seq, note in found.items() if self.unblinded or not note["unblinds"]}

    def with_note(self, entry: Entry) -> Entry:
        """The entry, with `text` for a note that may be read."""
        seq = entry["seq"]
        note = self.notes(range(seq, seq + 1)).get(seq) if "note" in entry else None
        return entry | {"text": note["text"]} if note else entry

    def newest_first(
        self, sieve: Sieve = everything, before: float = math.inf, may_hold: StepSieve | None = None
    ) -> Iterator[Entry]:
        """Each line is hashed back from the authenticated head, so what is yielded is sound.

        With `may_hold`, a step that this process has checked before is read again only if that passes it.
        """
        seq = self.head.size
        expected = self.head.hash.hex().encode()
        for step in reversed(list(self.steps())):
            known = self._summaries.get(step.start) if may_hold and len(step) == STEP else None
            if (
                may_hold
                and known
                and known.last == expected
                and (step.start >= before or not may_hold(known))
            ):
                seq -= STEP
                expected = known.prev
                continue
            for line in reversed(self.lines(step)):
                if sha256(line).hexdigest().encode() != expected:
                    raise ChainBroken(seq)
                if seq < before and sieve(line):
                    yield json.loads(line)
                seq -= 1
                expected = _prev(line)
        if seq:
            raise ChainBroken(seq)

    @property
    def _summaries(self) -> dict[int, StepSummary]:
        summaries: dict[int, StepSummary] = self.store.memo.setdefault(f"steps/{self.head.log}", {})
        return summaries

    def summarize_steps(self) -> Iterator[None]:
        """Remember each full step, pausing after each."""
        for step in self.steps():
            if len(step) == STEP and step.start not in self._summaries:
                if summary := summarize(self.lines(step)):
                    self._summaries[step.start] = summary
                yield

    def check(self) -> None:
        next(self.newest_first(before=0), None)

    def oldest_first(self, sieve: Sieve = everything) -> Iterator[Entry]:
        """With notes. Going forwards, damage shows only after it was passed, so call `check` first."""
        seq, last = 0, commitments.END
        for step in self.steps():
            texts = self.notes(step)
            for line in self.lines(step):
                if _prev(line) != last.hex().encode():
                    raise ChainBroken(max(seq, 1))
                seq, last = seq + 1, sha256(line).digest()
                if sieve(line):
                    yield json.loads(line) | ({"text": texts[seq]["text"]} if seq in texts else {})
        if last != self.head.hash:
            raise ChainBroken(seq)
