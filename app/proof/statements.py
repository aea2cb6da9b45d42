"""The two texts that the service signs: checkpoints and receipts."""

import base64
import re
from dataclasses import dataclass
from typing import Self

from app.proof.signing import BadProof, b64


@dataclass(frozen=True)
class Checkpoint:
    """A log's length and last hash, which fix all of its entries so far."""

    log: str
    size: int
    hash: bytes

    @property
    def text(self) -> str:
        return f"sealedlot checkpoint v1\n{self.log}\n{self.size}\n{self.hash.hex()}\n"

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.fullmatch(r"sealedlot checkpoint v1\n(.+)\n([0-9]{1,18})\n([0-9a-f]{64})\n", text)
        if not found:
            raise BadProof("it is not a checkpoint")
        return cls(found[1], int(found[2]), bytes.fromhex(found[3]))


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
