"""Drawing lists and sealing them into envelopes. What comes out is ciphertext and commitments."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from sqlalchemy import select

from app.design.design import Design, Place
from app.design.lists import VALUE_WIDTH, slot_values
from app.design.stream import new_seed
from app.proof import commitments
from app.storage.transaction import Transaction
from app.vault.keyring import trial_cipher
from app.vault.origins import Origin, read_draft_seed, read_origin, write_origin
from app.vault.pages import encrypt_pages
from app.vault.periods import Period
from app.vault.positions import list_id, live_lists
from app.vault.tables import ListRow, PageRow, lists, pages, staged_pages


@dataclass(frozen=True)
class Segment:
    """A run of a list's slots that were sealed together. With no slots, it is a list that awaits a file."""

    place: Place
    generation: int = 0
    first: int = 0
    slots: int = 0
    head: bytes = commitments.END
    pages: list[PageRow] = field(default_factory=list)

    @property
    def list_id(self) -> str:
        return list_id(self.place.name, self.generation)


class Sealer:
    """Seals a period's lists. It is made in a transaction, and can do its slow work after that has ended."""

    def __init__(self, tx: Transaction, period: Period, seed: str | None) -> None:
        self.period = period
        self._cipher = trial_cipher(tx, period.trial_id)
        self._seed = seed

    @classmethod
    def for_draft(cls, tx: Transaction, design: Design, document_id: str) -> Self:
        """For a draft's first lists. The seed is fresh, unless a draft in test mode has its own."""
        seed = read_draft_seed(tx, design.id, document_id) or new_seed()
        return cls(tx, Period(design, secrets.token_hex(16), origin=None), seed)

    @classmethod
    def for_upload(cls, tx: Transaction, design: Design) -> Self:
        """For a draft's imported list. Its edition is new, so pages of a replaced upload open nowhere."""
        return cls(tx, Period(design, secrets.token_hex(16), origin=None), seed=None)

    @classmethod
    def for_period(cls, tx: Transaction, period: Period) -> Self:
        """For more of the same: further lists, or further slots."""
        if period.design.allocation == "imported":
            return cls(tx, period, seed=None)
        return cls(tx, period, read_origin(tx, period).seed)

    def draw(self, place: Place, slots: int, *, first: int = 0, generation: int = 0) -> Segment:
        """Draw and seal slots of a list from the seed.

        The list is drawn from its start, so an extended list equals one that was always that long.
        """
        if self._seed is None:
            raise ValueError("an imported list is not drawn")
        values = slot_values(self.period.design, self._seed, place, first + slots, generation)
        return self.seal(place, values[first:], VALUE_WIDTH, first=first, generation=generation)

    def seal(
        self, place: Place, values: Sequence[bytes], width: int, *, first: int = 0, generation: int = 0
    ) -> Segment:
        """Seal given values, each padded to `width`."""
        name = list_id(place.name, generation)
        head, rows = encrypt_pages(self._cipher, self.period, name, first, values, width)
        return Segment(place, generation, first, len(values), head, rows)

    def store_origin(self, tx: Transaction) -> bytes:
        """Store the design with the seed, and return the commitment to both, for the log."""
        origin = Origin.of(self.period.design, self._seed)
        self.period = replace(self.period, origin=write_origin(tx, self.period.design, origin))
        return origin.commitment


def store_segments(tx: Transaction, trial_id: str, segments: Sequence[Segment]) -> None:
    """Store each segment as the start of its place's live list, or as more of it."""
    known = live_lists(tx, trial_id)
    new: list[ListRow] = []
    changed: list[ListRow] = []
    for segment in segments:
        row: ListRow = {
            "trial": trial_id,
            "place": segment.place.name,
            "generation": segment.generation,
            "size": segment.first + segment.slots,
            "used": 0,
            "balance": None,
        }
        earlier = known.get(segment.place.name)
        if earlier is None:
            new.append(row)
            continue
        row["balance"] = earlier["balance"]
        if segment.first > 0:
            row["used"] = earlier["used"]
        changed.append(row)
    tx.insert(lists, new)
    tx.update(lists, changed)
    tx.insert(pages, [page for segment in segments for page in segment.pages])


def stage_segments(tx: Transaction, segments: Sequence[Segment]) -> None:
    """Keep a draft's upload apart, where it can still be replaced."""
    tx.insert(staged_pages, [page for segment in segments for page in segment.pages])


def adopt_staged_pages(tx: Transaction, trial_id: str) -> None:
    """Make a draft's upload its lists. The ciphertexts move as they are."""
    staged = select(staged_pages).where(staged_pages.c.trial == trial_id)
    tx.connection.execute(pages.insert().from_select(pages.c.keys(), staged))
    discard_staged_pages(tx, trial_id)


def discard_staged_pages(tx: Transaction, trial_id: str) -> None:
    tx.connection.execute(staged_pages.delete().where(staged_pages.c.trial == trial_id))
