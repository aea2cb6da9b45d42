"""Appending to a log. Holding a Log means holding its lock until the transaction ends."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, Self

from sqlalchemy import select

from app.audit.tables import entries, logs, notes
from app.core.errors import LogRolledBack, NotFound
from app.core.text import compact_json
from app.proof import commitments
from app.proof.events import SERVICE_LOG, Event
from app.proof.statements import Checkpoint
from app.storage.transaction import Row, Transaction

NOTE_PADDING = 256


@dataclass(frozen=True)
class Appended:
    seq: int
    hash: bytes
    time: str


def _head_row(tx: Transaction, name: str, lock: bool, kept: Sequence[Checkpoint]) -> Row:
    """The row is authenticated, so the service never signs on top of a forged head."""
    row = tx.one(logs, lock=lock, name=name)
    if row is None and not kept:
        raise NotFound("There is no such trial.")
    if row is None or lost_checkpoint(tx, Checkpoint(name, row["size"], row["hash"]), kept, row["abandoned"]):
        raise LogRolledBack("The database is older than the log's last checkpoint, as after a restore.")
    return row


def lost_checkpoint(
    tx: Transaction, head: Checkpoint, kept: Sequence[Checkpoint], abandoned: bytes | None = None
) -> Checkpoint | None:
    """The longest of the kept checkpoints that the stored log is behind, or has forked from."""
    for each in sorted(kept, key=lambda each: -each.size):
        if each == head or each.hash == abandoned:
            continue
        row = tx.one(entries, log=head.log, seq=each.size) if each.size < head.size else None
        if row is None or not isinstance(row["line"], bytes) or sha256(row["line"]).digest() != each.hash:
            return each
    return None


def read_head(tx: Transaction, name: str) -> Checkpoint:
    # What was kept is read first, so a commit in between can only put the log further ahead.
    row = _head_row(tx, name, False, tx.checkpoints.kept(name))
    return Checkpoint(name, row["size"], row["hash"])


def trial_logs(tx: Transaction) -> list[str]:
    """Only the holder of the service log's lock takes more than one of these, so locks cannot cross."""
    return sorted(tx.connection.scalars(select(logs.c.name).where(logs.c.name != SERVICE_LOG)))


class Log:
    def __init__(self, tx: Transaction, name: str, *, recovering: bool = False) -> None:
        row = _head_row(tx, name, True, [] if recovering else tx.checkpoints.kept(name))
        self._tx, self.name, self._size, self._hash = tx, name, row["size"], row["hash"]
        self.abandoned: bytes | None = row["abandoned"]
        self._entries: list[Row] = []
        self._notes: list[Row] = []
        self._appended: list[dict[str, Any]] = []
        tx.before_commit.append(self._save)

    @classmethod
    def create(cls, tx: Transaction, name: str) -> Self:
        tx.insert(logs, [{"name": name, "size": 0, "hash": commitments.END}])
        return cls(tx, name)

    def append(
        self,
        event: Event,
        actor: Mapping[str, str],
        data: Mapping[str, Any],
        note: str | None = None,
        *,
        unblinds: bool = False,
    ) -> Appended:
        """`data` holds no arm, block size or refused value. Free text goes in `note`.

        `unblinds` marks a note that could tell an arm, which the auditor reads only after the release.
        """
        seq, time = self._size + 1, self._tx.now()
        entry = {
            "seq": seq,
            "prev": self._hash.hex(),
            "time": time,
            "event": event,
            "actor": actor,
            "data": data,
        }
        if note is not None:
            entry["note"] = self._keep_note(seq, note, unblinds)
        line = compact_json(entry)
        self._size, self._hash = seq, sha256(line).digest()
        self._entries.append({"log": self.name, "seq": seq, "line": line})
        self._appended.append(entry)
        return Appended(seq, self._hash, time)

    def _keep_note(self, seq: int, text: str, unblinds: bool) -> str:
        salt = secrets.token_bytes(commitments.SALT_SIZE)
        plain = compact_json({"salt": salt.hex(), "text": text, "unblinds": unblinds})
        plain += b" " * (-len(plain) % NOTE_PADDING)
        cipher = self._tx.keyring.cipher(self._tx.connection, self.name)
        self._notes.append(
            {"log": self.name, "seq": seq, "sealed": cipher.encrypt(plain, "note", self.name, seq)}
        )
        return commitments.note(salt, text).hex()

    def redact(self, seq: int) -> None:
        """Remove a note's text and salt. The entry keeps their hash, so the chain is whole."""
        where = notes.c.log == self.name, notes.c.seq == seq
        if seq > self._size or not self._tx.connection.execute(notes.delete().where(*where)).rowcount:
            raise NotFound(f"Entry {seq} has no note, or it is redacted already.")

    @property
    def head(self) -> Checkpoint:
        return Checkpoint(self.name, self._size, self._hash)

    def _save(self) -> None:
        if self._entries:
            self._tx.insert(entries, self._entries)
            self._tx.insert(notes, self._notes)
            head = {"name": self.name, "size": self._size, "hash": self._hash, "abandoned": self.abandoned}
            self._tx.update(logs, [head])
            self._tx.after_commit.append(lambda: self._tx.checkpoints.note(self.head, self.abandoned))
            for follow in self._tx.append_hooks:
                follow(self._tx, self.head, self._appended)
