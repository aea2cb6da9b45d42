"""C2SP signed notes, with Ed25519."""

import base64
from dataclasses import dataclass
from hashlib import sha256
from typing import Self

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

ED25519 = b"\x01"
DASH = "\u2014"


class BadProof(Exception):
    """Something that should have verified did not. The message says what."""


def b64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def split_note(note: str) -> tuple[str, list[str]]:
    """A note's text and its signature lines. Nothing is checked."""
    text, gap, signatures = note.rpartition("\n\n")
    if not gap or not signatures.startswith(DASH):
        raise BadProof("it is not a signed note")
    return text + "\n", signatures.removesuffix("\n").split("\n")


@dataclass(frozen=True)
class VerifierKey:
    name: str
    public: bytes

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            name, key_id, encoded = text.strip().split("+", 2)
            data = base64.b64decode(encoded, validate=True)
            key = cls(name, data[1:])
            if len(data) == 33 and data[:1] == ED25519 and key.id.hex() == key_id:
                return key
        except ValueError:
            pass
        raise BadProof("it is not a verifier key, which reads NAME+ID+KEY")

    @property
    def id(self) -> bytes:
        return sha256(self.name.encode() + b"\n" + ED25519 + self.public).digest()[:4]

    def __str__(self) -> str:
        return f"{self.name}+{self.id.hex()}+{b64(ED25519 + self.public)}"

    def open(self, note: str) -> str:
        """The note's text, if this key signed it. Other parties' signatures are ignored."""
        text, signatures = split_note(note)
        start = f"{DASH} {self.name} "
        for line in signatures:
            if not line.startswith(start):
                continue
            try:
                signature = base64.b64decode(line.removeprefix(start), validate=True)
                if signature[:4] == self.id:
                    Ed25519PublicKey.from_public_bytes(self.public).verify(signature[4:], text.encode())
                    return text
            except (ValueError, InvalidSignature):
                raise BadProof("its signature does not match its text") from None
        raise BadProof("it was not signed with this verifier key")


class Signer:
    def __init__(self, secret: bytes, name: str = "sealedlot") -> None:
        self._key = Ed25519PrivateKey.from_private_bytes(secret)
        self.verifier_key = VerifierKey(name, self._key.public_key().public_bytes_raw())
        self._id = self.verifier_key.id

    def sign(self, text: str) -> str:
        signature = b64(self._id + self._key.sign(text.encode()))
        return f"{text}\n{DASH} {self.verifier_key.name} {signature}\n"

    def further_signature(self, text: str, name: str) -> str:
        """A second signature line, under another name. Whoever looks for the usual name passes over it."""
        key = VerifierKey(name, self.verifier_key.public)
        return f"{DASH} {name} {b64(key.id + self._key.sign(text.encode()))}\n"
