"""Reads a log in short steps, so that a long or slow download holds nothing up."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from sqlalchemy import select

from app.audit.tables import entries, notes
from app.proof import commitments
from app.proof.statements import Checkpoint
from app.refusals import DataDamaged
from app.storage.store import Store

STEP = 2000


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
            cipher = tx.keyring.cipher(tx.connection, log)
        found = {
            row["seq"]: json.loads(cipher.decrypt(row["sealed"], "note", log, row["seq"])) for row in rows
        }
        return {seq: note for seq, note in found.items() if self.unblinded or not note["unblinds"]}

    def entries(self) -> Iterator[dict[str, Any]]:
        """Parsed, with `text` for a note that may be read. Raises DataDamaged where the chain breaks."""
        last = commitments.END
        for step in self.steps():
            texts = self.notes(step)
            for line in self.lines(step):
                if f',"prev":"{last.hex()}",'.encode() not in line[:110]:
                    raise DataDamaged("The stored log's chain is broken. Export it as jsonl and verify that.")
                last = sha256(line).digest()
                entry = json.loads(line)
                if entry["seq"] in texts:
                    entry["text"] = texts[entry["seq"]]["text"]
                yield entry
        if last != self.head.hash:
            raise DataDamaged("The stored log does not end at its head. Export it as jsonl and verify that.")
