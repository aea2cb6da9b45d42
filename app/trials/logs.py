"""A trial's log, for those who may read it."""

from collections.abc import Iterator
from hashlib import sha256

from pydantic import BaseModel, Field
from sqlalchemy import select

from app.audit import export
from app.audit.log import read_head
from app.audit.tables import entries
from app.core.context import Call
from app.core.errors import DataDamaged
from app.core.permissions import Action, Sight
from app.core.validation import Count, Reasoned
from app.proof import commitments
from app.proof.events import trial_log
from app.proof.events.base import Event
from app.proof.events.logs import NoteRedacted
from app.proof.events.trials import ListSealed, PeriodSealed, TrialSealed
from app.proof.statements import Checkpoint
from app.storage.transaction import Transaction
from app.trials.trial import SEALED, idempotent_in_trial, lock_trial, read_trial


class Redaction(Reasoned):
    entry: Count = Field(description="The `seq` of the entry whose note is to go.")


class Redacted(BaseModel):
    entry: int
    redacted_at: str


@idempotent_in_trial(Action.REDACT)
def redact(call: Call, trial_id: str, redaction: Redaction) -> Redacted:
    with lock_trial(call, trial_id, Action.REDACT) as change:
        change.log.redact(redaction.entry)
        logged = change.record(NoteRedacted(entry=redaction.entry), redaction.reason)
    return Redacted(entry=redaction.entry, redacted_at=logged.time)


def open_log(call: Call, trial_id: str) -> export.LogAccess:
    with read_trial(call, trial_id, Action.READ_LOG) as context:
        unblinded = context.sees(Sight.UNBLINDING_NOTES)
    return export.LogAccess(call.store, trial_log(trial_id), context.permit.actor, unblinded)


def checkpoint(call: Call, trial_id: str) -> str:
    call.caller.permit(Action.READ_CHECKPOINT, trial_id)
    return export.signed_checkpoint(call.store, trial_log(trial_id))


AT_A_TIME = 5000


def first_checkpoint(call: Call, trial_id: str) -> str:
    """The checkpoint that sealing returned. Ed25519 is deterministic, so signing again gives the same bytes.

    Sealing's entries are `trial.sealed` and the run of lists and periods that follows it.
    """
    name = trial_log(trial_id)
    with read_trial(call, trial_id, Action.READ_CHECKPOINT) as context:
        context.trial.require(*SEALED)
        head = read_head(context.tx, name)
        first = None
        lines = _chained(context.tx, head)
        for seq, line in enumerate(lines, 1):
            if any(_is(line, kind) for kind in ((ListSealed, PeriodSealed) if first else (TrialSealed,))):
                first = Checkpoint(name, seq, sha256(line).digest(), head.history.up_to(seq))
            elif first:
                break
        # Nothing is signed until the chain is seen to lead to the authenticated head.
        for _ in lines:
            pass
    if first is None:
        raise DataDamaged("The log has no entry for the sealing.")
    return first.signed(call.store.keyring.signer)


def _is(line: bytes, kind: type[Event]) -> bool:
    """The line is not parsed, since it is not yet known to be genuine. Its first `event` is its own."""
    return line.partition(b',"event":')[2].startswith(f'"{kind.name}"'.encode())


def _chained(tx: Transaction, head: Checkpoint) -> Iterator[bytes]:
    damaged, last = DataDamaged("The stored log fails its check."), commitments.END
    for start in range(1, head.size + 1, AT_A_TIME):
        some = entries.c.log == head.log, entries.c.seq.between(start, min(start + AT_A_TIME - 1, head.size))
        query = select(entries.c.seq, entries.c.line).where(*some).order_by(entries.c.seq)
        for seq, line in tx.connection.execute(query).all():
            opening = f'{{"seq":{seq},"prev":"{last.hex()}"'.encode()
            if not isinstance(line, bytes) or not line.startswith(opening):
                raise damaged
            last = sha256(line).digest()
            yield line
    if last != head.hash:
        raise damaged
