"""The two texts that the service signs: checkpoints and receipts."""

import base64
import re
from dataclasses import dataclass, field, replace
from typing import Self

from app.proof.signing import DASH, BadProof, Signer, VerifierKey, b64

HISTORY_SIGNER = "sealedlot-history."
_HISTORY_LINE = re.compile(
    rf"^{DASH} {re.escape(HISTORY_SIGNER)}(\d{{1,15}}(?:\.\d{{1,18}}-\w+)*) ", re.MULTILINE
)


@dataclass(frozen=True)
class History:
    """Which recoveries a log has been through. It tells evidence of an old loss from that of a new one."""

    # How many numbers every site had left out by then.
    skipped: int = 0
    # Each is its entry's number and something random, such as 31-9f2c41d0.
    recoveries: tuple[str, ...] = ()

    def __str__(self) -> str:
        return ".".join([str(self.skipped), *self.recoveries])

    @classmethod
    def parse(cls, text: str | None) -> Self:
        skipped, *recoveries = (text or "0").split(".")
        return cls(int(skipped), tuple(recoveries))

    def up_to(self, size: int) -> Self:
        """As it was when the log had this many entries."""
        before = tuple(recovery for recovery in self.recoveries if _seq_of(recovery) <= size)
        return replace(self, recoveries=before)

    def parts_from(self, other: Self) -> int | None:
        """The first entry that is a recovery in only one of two histories, if there is one."""
        unshared = set(self.recoveries) ^ set(other.recoveries)
        return min(map(_seq_of, unshared), default=None)


def _seq_of(recovery: str) -> int:
    return int(recovery.partition("-")[0])


@dataclass(frozen=True)
class Checkpoint:
    """A log's length and last hash, which fix all of its entries so far."""

    log: str
    size: int
    hash: bytes
    history: History = field(default=History(), compare=False)

    @property
    def text(self) -> str:
        return f"sealedlot checkpoint v1\n{self.log}\n{self.size}\n{self.hash.hex()}\n"

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.fullmatch(r"sealedlot checkpoint v1\n(.+)\n([0-9]{1,18})\n([0-9a-f]{64})\n", text)
        if not found:
            raise BadProof("it is not a checkpoint")
        return cls(found[1], int(found[2]), bytes.fromhex(found[3]))

    def signed(self, signer: Signer) -> str:
        """As a signed note. After a recovery, the name of a second signature carries the history."""
        note = signer.sign(self.text)
        if self.history.recoveries:
            note += signer.further_signature(self.text, f"{HISTORY_SIGNER}{self.history}")
        return note

    @classmethod
    def open(cls, key: VerifierKey, note: str) -> Self:
        """The reverse of `signed`."""
        history = _HISTORY_LINE.search(note)
        return replace(cls.parse(key.open(note)), history=History.parse(history and history[1]))


@dataclass(frozen=True)
class Receipt:
    """Names an enrollment's entry by its hash, so it shows no position. Only the service reads `record`."""

    log: str
    participant: str
    number: str
    record: bytes
    entry: bytes

    @property
    def text(self) -> str:
        return (
            f"sealedlot receipt v1\n{self.log}\n{self.participant}\n{self.number}\n"
            f"{b64(self.record)}\n{self.entry.hex()}\n"
        )

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.fullmatch(
            r"sealedlot receipt v1\n(.+)\n(.+)\n(.+)\n([A-Za-z0-9+/]+={0,2})\n([0-9a-f]{64})\n", text
        )
        if not found or len(found[4]) % 4:
            raise BadProof("it is not a receipt")
        return cls(found[1], found[2], found[3], base64.b64decode(found[4]), bytes.fromhex(found[5]))
