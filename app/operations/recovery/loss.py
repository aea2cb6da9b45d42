"""Whether evidence shows a loss that no recovery has answered yet, and how many numbers it may have used."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from app.audit.reader import LogReader
from app.enrollment.kit_receipts import KitRecord
from app.enrollment.records import Record
from app.proof.events import event_of
from app.proof.events.logs import CheckpointAbandoned, LogRecovered
from app.proof.statements import Checkpoint, History
from app.trials.trial import Change


@dataclass
class EarlierRecoveries:
    """What the stored log says of the histories that it has given up already."""

    by_seq: dict[int, Checkpoint] = field(default_factory=dict)
    quoted: set[Checkpoint] = field(default_factory=set)
    last_time: str = ""

    @classmethod
    def read(cls, reader: LogReader) -> Self:
        found = cls(last_time=next(reader.newest_first())["time"])
        key = reader.store.keyring.signer.verifier_key
        for entry in reader.newest_first(lambda line: b'"checkpoint"' in line):
            event = event_of(entry)
            if isinstance(event, LogRecovered | CheckpointAbandoned):
                checkpoint = Checkpoint.parse(key.open(event.checkpoint))
                found.quoted.add(checkpoint)
                if isinstance(event, LogRecovered):
                    found.by_seq[entry["seq"]] = checkpoint
        return found


def checkpoint_shows_new_loss(change: Change, earlier: EarlierRecoveries, lost: Checkpoint) -> bool:
    """A history that lacks the last recovery never saw the lists that were sealed then."""
    if recoveries := change.log.history.recoveries:
        return recoveries[-1] in lost.history.recoveries
    return not any(seq <= lost.size <= given_up.size for seq, given_up in earlier.by_seq.items())


def receipt_shows_new_loss(change: Change, record: Record | KitRecord) -> bool:
    if recoveries := change.log.history.recoveries:
        return recoveries[-1] in record.history.recoveries
    return isinstance(record, KitRecord) or record.generation >= change.trial.generation


@dataclass(frozen=True)
class Loss:
    entries: int
    # What every site must leave out, to stay above all numbers that the lost history can have given.
    skipped: int


def size_up(change: Change, size: int, history: History, receipts: Sequence[Record | KitRecord]) -> Loss:
    """The loss of a history that reached `size` entries.

    Any that no receipt explains may be an enrollment.
    """
    shared = _shared_entries(change.log.head, size, history)
    of_that_history = (record for record in receipts if record.history.recoveries == history.recoveries)
    # A receipt of format 1 does not say where its entry stood.
    explained = sum(1 for record in of_that_history if record.seq == 0 or shared < record.seq <= size)
    skipped_there = history.skipped
    if change.trial.generation and not history.recoveries:
        skipped_there = change.trial.skipped
    return Loss(size - shared, skipped_there + max(size - shared - explained, 0))


def _shared_entries(head: Checkpoint, size: int, history: History) -> int:
    """How many entries a lost history has in common with the stored log, at least."""
    first_unshared = head.history.parts_from(history)
    shared = head.size if first_unshared is None else min(head.size, first_unshared - 1)
    # Where the log has forked with no recovery, nothing says how early the two parted.
    return shared if size > shared else 0
