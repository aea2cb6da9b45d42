"""How a list is stored: a chain of envelopes, encrypted in pages of one size. See docs/formats.md."""

import secrets
import struct
from collections.abc import Sequence
from typing import NamedTuple

from app.proof import commitments
from app.proof.commitments import SALT_SIZE
from app.vault.cipher import Cipher
from app.vault.periods import Period
from app.vault.tables import PAGE_SLOTS, PageRow

_HEADER = struct.Struct(">BB")  # slots in use; the width of a value


def _slot_layout(width: int) -> struct.Struct:
    """The salt, the link that follows this slot, and the value with its length, padded."""
    return struct.Struct(f">{SALT_SIZE}s32s{width + 1}p")


class Envelope(NamedTuple):
    """One slot of a list, opened."""

    list_id: str
    slot: int
    salt: bytes
    following: bytes  # The link that commits to all later slots.
    value: bytes

    @property
    def hash(self) -> bytes:
        return commitments.envelope(self.salt, self.value)


def encrypt_pages(
    cipher: Cipher, period: Period, list_id: str, first: int, values: Sequence[bytes], width: int
) -> tuple[bytes, list[PageRow]]:
    """Put values into envelopes from slot `first` on. Returns the head of their chain, and their pages.

    The chain runs backwards, so that each link commits to all later slots and shows none of them.
    """
    layout = _slot_layout(width)
    link = commitments.END
    rows: list[PageRow] = []
    for start in reversed(range(0, len(values), PAGE_SLOTS)):
        on_page = values[start : start + PAGE_SLOTS]
        random_bytes = secrets.token_bytes(SALT_SIZE * len(on_page))
        salts = struct.unpack(f"{SALT_SIZE}s" * len(on_page), random_bytes)
        slots = []
        for salt, value in zip(salts, reversed(on_page), strict=True):
            slots.append(layout.pack(salt, link, value))
            link = commitments.link(commitments.envelope(salt, value), link)
        # GCM shows length, so every page is padded to one size.
        body = b"".join(reversed(slots)).ljust(PAGE_SLOTS * layout.size, b"\0")
        plain = _HEADER.pack(len(on_page), width) + body
        ciphertext = cipher.encrypt(plain, *_address(period, list_id, first + start))
        rows.append({"trial": period.trial_id, "list": list_id, "first": first + start, "sealed": ciphertext})
    rows.reverse()
    return link, rows


class OpenPage:
    """A decrypted page."""

    def __init__(self, cipher: Cipher, period: Period, list_id: str, row: PageRow) -> None:
        self._plain = cipher.decrypt(row["sealed"], *_address(period, list_id, row["first"]))
        count, width = _HEADER.unpack_from(self._plain)
        self._list_id = list_id
        self._layout = _slot_layout(width)
        self.slots = range(row["first"], row["first"] + count)

    def envelope(self, slot: int) -> Envelope:
        offset = _HEADER.size + self.slots.index(slot) * self._layout.size
        salt, following, value = self._layout.unpack_from(self._plain, offset)
        return Envelope(self._list_id, slot, salt, following, value)


def _address(period: Period, list_id: str, first: int) -> tuple[str | int, ...]:
    """A page's address is authenticated, so that pages cannot trade places."""
    return ("page", period.trial_id, period.edition, list_id, first)
