"""AES-256-GCM, with a format version, bound to a place."""

import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from app.core.errors import DataDamaged
from app.core.text import compact_json

VERSION = b"\x01"
NONCE_SIZE = 12


class Cipher:
    """The place is authenticated, so that a ciphertext opens nowhere but where it was written.

    GCM shows length: callers pad whatever could tell an arm or a method's parameters.
    """

    def __init__(self, key: bytes) -> None:
        self._aes = AESGCM(key)

    def encrypt(self, plain: bytes, *place: str | int) -> bytes:
        nonce = os.urandom(NONCE_SIZE)
        return VERSION + nonce + self._aes.encrypt(nonce, plain, VERSION + compact_json(place))

    def decrypt(self, sealed: bytes, *place: str | int) -> bytes:
        try:
            version, nonce, body = sealed[:1], sealed[1 : 1 + NONCE_SIZE], sealed[1 + NONCE_SIZE :]
            return self._aes.decrypt(nonce, body, version + compact_json(place))
        except (InvalidTag, ValueError, TypeError):
            raise DataDamaged(f"A stored {place[0]} fails its check.") from None
