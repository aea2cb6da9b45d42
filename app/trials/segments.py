"""Seals values into a chain of envelopes, and encrypts them in pages. Nothing here decrypts."""

import secrets
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from app.design.design import Place
from app.design.lists import VALUE_WIDTH, slot_values
from app.proof import commitments
from app.proof.commitments import SALT_SIZE
from app.proof.events import Event
from app.storage.transaction import Row
from app.trials import tables
from app.trials.positions import list_id, list_rows
from app.trials.trial import Change, Trial

PAGE_SLOTS = 64
PAGE_HEADER = struct.Struct(">BB")  # slots in use; the width of a value


def slot_layout(width: int) -> struct.Struct:
    """The salt, the link that follows this slot, and the value with its length, padded."""
    return struct.Struct(f">{SALT_SIZE}s32s{width + 1}p")


@dataclass(frozen=True)
class Segment:
    place: Place
    generation: int
    first: int
    slots: int
    head: bytes
    pages: list[Row]


def seal_segment(
    trial: Trial, place: Place, generation: int, first: int, values: Sequence[bytes], width: int
) -> Segment:
    """The chain runs backwards, so that each link commits to all later slots and shows none of them."""
    layout, name = slot_layout(width), list_id(place.name, generation)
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
        sealed = trial.cipher.encrypt(plain, "page", trial.id, trial.row["edition"], name, first + start)
        pages.append({"trial": trial.id, "list": name, "first": first + start, "sealed": sealed})
    return Segment(place, generation, first, len(values), link, pages[::-1])


def generate_segment(
    trial: Trial, seed: str, place: Place, slots: int, first: int = 0, generation: int = 0
) -> Segment:
    """The list is drawn from its start, so an extended list equals one that was always that long."""
    values = slot_values(trial.design, seed, place, first + slots, generation)[first:]
    return seal_segment(trial, place, generation, first, values, VALUE_WIDTH)


def store_segments(change: Change, segments: Sequence[Segment]) -> None:
    tx, trial_id = change.tx, change.trial.id
    known = list_rows(change)
    new, longer = [], []
    for segment in segments:
        place, generation = segment.place, segment.generation
        row = {
            "trial": trial_id,
            "place": place.name,
            "generation": generation,
            "size": segment.first + segment.slots,
        }
        if place.name in known:
            longer.append(known[place.name] | row | ({} if segment.first else {"used": 0}))
        else:
            new.append(row | {"used": 0})
        if segment.slots:
            data = {"list": list_id(place.name, generation), "site": place.site, "stratum": place.stratum}
            data["head"] = segment.head.hex()
            change.record(Event.LIST_SEALED, data | ({"generation": generation} if generation else {}))
    tx.insert(tables.lists, new)
    tx.update(tables.lists, longer)
    tx.insert(tables.pages, [page for segment in segments for page in segment.pages])


def empty_segment(place: Place, generation: int = 0) -> Segment:
    """An imported trial's list, until a file gives it rows."""
    return Segment(place, generation, 0, 0, commitments.END, [])
