"""AES-256-GCM, with a format version, bound to an address."""

import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM  # noqa: TID251

from app.core.errors import DataDamaged
from app.core.text import compact_json

VERSION = b"\x01"
NONCE_SIZE = 12


class Cipher:
    """Encrypts and decrypts with one key.

    The address is the associated data, so a ciphertext opens nowhere but where it was written. Its first
    part says what kind of thing is stored. GCM shows length: callers pad whatever could tell an arm or a
    method's parameters.
    """

    def __init__(self, key: bytes) -> None:
        self._aes = AESGCM(key)

    def encrypt(self, plain: bytes, *address: str | int) -> bytes:
        nonce = os.urandom(NONCE_SIZE)
        return VERSION + nonce + self._aes.encrypt(nonce, plain, VERSION + compact_json(address))

    def decrypt(self, ciphertext: bytes, *address: str | int) -> bytes:
        try:
            version = ciphertext[:1]
            nonce = ciphertext[1 : 1 + NONCE_SIZE]
            body = ciphertext[1 + NONCE_SIZE :]
            return self._aes.decrypt(nonce, body, version + compact_json(address))
        except (InvalidTag, ValueError, TypeError):
            raise DataDamaged(f"A stored {address[0]} fails its check.") from None
