"""The salted hashes of docs/formats.md. The first byte keeps each kind apart from the others."""

from hashlib import sha256

from app.core.text import compact_json

SALT_SIZE = 16
END = bytes(32)


def envelope(salt: bytes, value: bytes) -> bytes:
    return sha256(b"\x01" + salt + value).digest()


def link(envelope: bytes, following: bytes) -> bytes:
    return sha256(b"\x02" + envelope + following).digest()


def note(salt: bytes, text: str) -> bytes:
    return sha256(b"\x03" + salt + text.encode()).digest()


def outcome(salt: bytes, arm: str, code: str, kit: str | None, pseudo_arm: int = 0) -> bytes:
    return sha256(b"\x04" + salt + compact_json(given(arm, code, kit, pseudo_arm))).digest()


def given(arm: str, code: str, kit: str | None, pseudo_arm: int) -> list[str | int | None]:
    """An outcome as it is hashed and released. An arm's first pseudo-arm goes without saying."""
    return [arm, code, kit, pseudo_arm] if pseudo_arm else [arm, code, kit]


def design(salt: bytes, stored: bytes) -> bytes:
    return sha256(b"\x05" + salt + stored).digest()
