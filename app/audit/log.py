"""Appending to a log. Holding a Log means holding its lock until the transaction ends."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from typing import Self

from sqlalchemy import select

from app.audit.tables import EntryRow, LogRow, NoteRow, entries, logs, notes
from app.core.errors import LogRolledBack, NotFound
from app.core.text import compact_json, quick_json
from app.proof import commitments
from app.proof.events import SERVICE_LOG
from app.proof.events.base import Appended, Event
from app.proof.statements import Checkpoint, History
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction

NOTE_PADDING = 256


def _head_of(row: LogRow) -> Checkpoint:
    return Checkpoint(row["name"], row["size"], row["hash"], History.parse(row["history"]))


def _head_row(tx: Transaction, name: str, *, lock: bool, recovering: bool = False) -> LogRow:
    """A log's head, which is authenticated, so that the service never signs on top of a forged one."""
    # What was kept is read first, so a commit in between can only put the log further ahead.
    kept = [] if recovering else tx.checkpoints.kept(name)
    row = tx.one(logs, lock=lock, name=name)
    if row is None and not kept:
        raise NotFound("There is no such trial.")
    if row is None or lost_checkpoint(tx, _head_of(row), kept, row["abandoned"]):
        raise LogRolledBack("The database is older than the log's last checkpoint, as after a restore.")
    if row["held"] and not recovering:
        raise LogRolledBack(
            "The database was restored from a backup, which may lack this trial's last entries."
        )
    return row


def lost_checkpoint(
    tx: Transaction, head: Checkpoint, kept: Sequence[Checkpoint], abandoned: bytes | None = None
) -> Checkpoint | None:
    """The longest of the kept checkpoints that the stored log is behind, or has forked from."""
    for checkpoint in sorted(kept, key=lambda checkpoint: -checkpoint.size):
        if checkpoint == head or checkpoint.hash == abandoned:
            continue
        if checkpoint.size >= head.size:
            return checkpoint
        row = tx.one(entries, log=head.log, seq=checkpoint.size)
        # SQLite lets any type into any column.
        if (
            row is None
            or not isinstance(row["line"], bytes)
            or sha256(row["line"]).digest() != checkpoint.hash
        ):
            return checkpoint
    return None


def read_head(tx: Transaction, name: str) -> Checkpoint:
    return _head_of(_head_row(tx, name, lock=False))


def export_format(tx: Transaction, name: str) -> int:
    row = tx.one(logs, name=name)
    return (row and row["format"]) or 1


def trial_logs(tx: Transaction) -> list[str]:
    """Only the holder of the service log's lock takes more than one of these, so locks cannot cross."""
    return sorted(tx.connection.scalars(select(logs.c.name).where(logs.c.name != SERVICE_LOG)))


@contextmanager
def lock_log(tx: Transaction, name: str) -> Iterator["Log"]:
    """Take a log's lock, and save what the block appended when it ends without an error."""
    log = Log(tx, name)
    yield log
    log.save()


class Log:
    """A locked log. `append` gathers entries, and `save` writes them."""

    def __init__(self, tx: Transaction, name: str, *, recovering: bool = False) -> None:
        row = _head_row(tx, name, lock=True, recovering=recovering)
        self._tx = tx
        self.name = name
        self._size = row["size"]
        self._hash = row["hash"]
        self.abandoned = row["abandoned"]
        self.history = History.parse(row["history"])
        self.is_held = bool(row["held"])
        self._format = row["format"] or 1
        self._entries: list[EntryRow] = []
        self._notes: list[NoteRow] = []
        self._appended: list[Appended] = []

    @classmethod
    def create(cls, tx: Transaction, name: str) -> Self:
        tx.insert(
            logs,
            [
                LogRow(
                    name=name,
                    size=0,
                    hash=commitments.END,
                    abandoned=None,
                    history=None,
                    held=None,
                    format=None,
                )
            ],
        )
        return cls(tx, name)

    def append(
        self, event: Event, actor: Mapping[str, str], note: str | None = None, *, unblinds: bool = False
    ) -> Appended:
        """Add an entry. Free text goes in `note`, which lies outside the chain and can be redacted.

        `unblinds` marks a note that could tell an arm, which the auditor reads only after the release.
        """
        seq = self._size + 1
        time = self._tx.now()
        entry = {
            "seq": seq,
            "prev": self._hash.hex(),
            "time": time,
            "event": event.name,
            "actor": actor,
            "data": event.data(),
        }
        if note is not None:
            entry["note"] = self._keep_note(seq, note, unblinds)
        line = quick_json(entry)
        self._format = max(self._format, event.export_format)
        self._size = seq
        self._hash = sha256(line).digest()
        self._entries.append({"log": self.name, "seq": seq, "line": line})
        appended = Appended(seq, self._hash, time, actor, event)
        self._appended.append(appended)
        self._tx.unsaved.add(self)
        return appended

    def _keep_note(self, seq: int, text: str, unblinds: bool) -> str:
        salt = secrets.token_bytes(commitments.SALT_SIZE)
        plain = compact_json({"salt": salt.hex(), "text": text, "unblinds": unblinds})
        plain += b" " * (-len(plain) % NOTE_PADDING)
        ciphertext = self._tx.encrypt(plain, note_address(self.name, seq))
        self._notes.append({"log": self.name, "seq": seq, "sealed": ciphertext})
        return commitments.note(salt, text).hex()

    def redact(self, seq: int) -> None:
        """Remove a note's text and salt. The entry keeps their hash, so the chain is whole."""
        where = notes.c.log == self.name, notes.c.seq == seq
        if seq > self._size or not self._tx.connection.execute(notes.delete().where(*where)).rowcount:
            raise NotFound(f"Entry {seq} has no note, or it is redacted already.")

    @property
    def head(self) -> Checkpoint:
        return Checkpoint(self.name, self._size, self._hash, self.history)

    def save(self) -> None:
        """Write the new entries, their notes and the head, and then whatever the append hooks add."""
        tx = self._tx
        if not self._entries:
            return
        tx.insert(entries, self._entries)
        tx.insert(notes, self._notes)
        self.save_head()
        for hook in tx.append_hooks:
            hook(tx, self.head, self._appended)
        # A checkpoint that was kept before the commit could be of a history that never came to be.
        tx.after_commit.append(partial(tx.checkpoints.note, self.head, self.abandoned))
        self._entries = []
        self._notes = []
        self._appended = []
        tx.unsaved.discard(self)

    def save_head(self) -> None:
        head = LogRow(
            name=self.name,
            size=self._size,
            hash=self._hash,
            abandoned=self.abandoned,
            history=str(self.history) if self.history != History() else None,
            held=1 if self.is_held else None,
            format=self._format if self._format > 1 else None,
        )
        self._tx.update(logs, [head])


def note_address(log: str, seq: int) -> Address:
    return Address(log, Purpose.NOTE, (log, seq))
