"""Seals values into a chain of envelopes, and encrypts them in pages. Nothing here decrypts."""

import secrets
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from app.proof import commitments
from app.proof.commitments import SALT_SIZE
from app.randomization.design import Place
from app.storage.transaction import Row
from app.trials.trial import Trial

PAGE_SLOTS = 64
PAGE_HEADER = struct.Struct(">BB")  # slots in use; the width of a value


def slot_layout(width: int) -> struct.Struct:
    """The salt, the link that follows this slot, and the value with its length, padded."""
    return struct.Struct(f">{SALT_SIZE}s32s{width + 1}p")


@dataclass(frozen=True)
class Segment:
    place: Place
    list_id: str
    slots: int
    head: bytes
    pages: list[Row]


def seal_segment(
    trial: Trial, place: Place, list_id: str, first: int, values: Sequence[bytes], width: int
) -> Segment:
    """The chain runs backwards, so that each link commits to all later slots and shows none of them."""
    layout = slot_layout(width)
    link, pages = commitments.END, []
    for start in reversed(range(0, len(values), PAGE_SLOTS)):
        some = values[start : start + PAGE_SLOTS]
        salts = struct.unpack(f"{SALT_SIZE}s" * len(some), secrets.token_bytes(SALT_SIZE * len(some)))
        slots = []
        for salt, value in zip(salts, reversed(some), strict=True):
            slots.append(layout.pack(salt, link, value))
            link = commitments.link(commitments.envelope(salt, value), link)
        # GCM shows length, so every page is padded to one size.
        plain = PAGE_HEADER.pack(len(some), width) + b"".join(reversed(slots)).ljust(
            PAGE_SLOTS * layout.size, b"\0"
        )
        sealed = trial.cipher.encrypt(plain, "page", trial.id, list_id, first + start)
        pages.append({"trial": trial.id, "list": list_id, "first": first + start, "sealed": sealed})
    return Segment(place, list_id, len(values), link, pages[::-1])
