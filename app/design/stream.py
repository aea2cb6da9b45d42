"""The source of every random choice: ChaCha20 under a key made from the seed. See docs/generator.md."""

import hashlib
import secrets
import unicodedata
from collections.abc import Iterable

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from numpy.typing import NDArray

GENERATOR = "sealedlot-chacha20-1"
WORD = 2**32


def new_seed() -> str:
    return secrets.token_hex(32)


def stream_key(fields: Iterable[str]) -> bytes:
    """Each field carries its length, so no two sequences of fields share a key."""
    digest = hashlib.sha256()
    for field in (GENERATOR, *fields):
        data = unicodedata.normalize("NFC", field).encode()
        digest.update(len(data).to_bytes(4, "big") + data)
    return digest.digest()


class Stream:
    """Exactly uniform choices. A key has several lanes, so that one kind of draw never shifts another."""

    def __init__(self, key: bytes, lane: int = 0) -> None:
        counter_and_nonce = bytes(4) + lane.to_bytes(12, "little")
        self._cipher = Cipher(algorithms.ChaCha20(key, counter_and_nonce), mode=None).encryptor()

    def read(self, count: int) -> bytes:
        return self._cipher.update(bytes(count))

    def words(self, count: int) -> NDArray[np.uint32]:
        return np.frombuffer(self.read(4 * count), dtype="<u4")

    def below(self, bound: int) -> int:
        """One draw from 0 to bound - 1, for any bound. It takes as many words as the bound needs."""
        size = 4 * max(1, -(-(bound - 1).bit_length() // 32))
        fair = 256**size // bound * bound
        while (value := int.from_bytes(self.read(size), "little")) >= fair:
            pass
        return value % bound

    def below_each(self, bounds: NDArray[np.uint32]) -> NDArray[np.uint32]:
        """One draw from 0 to bound - 1 for each bound, in order."""
        words = self.words(len(bounds))
        while True:
            draws = words % bounds
            # A word in the last, incomplete run of `bound` values would favour small results.
            unfair = np.flatnonzero(words - draws > np.uint32(WORD - 1) - bounds + np.uint32(1))
            if not len(unfair):
                return draws
            words = np.concatenate([np.delete(words, unfair[0]), self.words(1)])
