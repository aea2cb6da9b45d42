"""Drawing lists and sealing them into envelopes. What comes out is ciphertext and commitments."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from sqlalchemy import select

from app.core.names import MAIN
from app.design.design import Part
from app.design.elements import Place
from app.design.lists import VALUE_WIDTH, seed_of_randomization, slot_values
from app.design.stream import new_seed
from app.proof import commitments
from app.storage.transaction import Transaction
from app.vault.keyring import trial_cipher
from app.vault.origins import Origin, read_draft_seed, read_origin, write_origin
from app.vault.pages import encrypt_pages
from app.vault.periods import Period
from app.vault.positions import list_id, lists_of
from app.vault.tables import ListRow, PageRow, lists, pages, staged_pages


@dataclass(frozen=True)
class Segment:
    """A run of a list's slots that were sealed together. With no slots, it is a list that awaits a file."""

    place: Place
    list_id: str
    generation: int = 0
    first: int = 0
    slots: int = 0
    head: bytes = commitments.END
    pages: list[PageRow] = field(default_factory=list)


class Sealer:
    """Seals a period's lists. It is made in a transaction, and can do its slow work after that has ended."""

    def __init__(self, tx: Transaction, period: Period, seed: str | None) -> None:
        self.period = period
        self._cipher = trial_cipher(tx, period.trial_id)
        self._seed = seed

    @classmethod
    def for_draft(cls, tx: Transaction, design: Part, document_id: str) -> Self:
        """For a draft's first lists. The seed is fresh, unless a draft in test mode has its own."""
        seed = read_draft_seed(tx, design.id, document_id)
        if design.name != MAIN:
            return cls.for_new_period(tx, design, seed and seed_of_randomization(seed, design.name))
        return cls(tx, Period(design, secrets.token_hex(16), origin=None), seed or new_seed())

    @classmethod
    def for_upload(cls, tx: Transaction, design: Part) -> Self:
        """For a draft's imported list. Its edition is new, so pages of a replaced upload open nowhere."""
        return cls(tx, Period(design, secrets.token_hex(16), origin=None), seed=None)

    @classmethod
    def for_period(cls, tx: Transaction, period: Period) -> Self:
        """For more of the same: further lists, or further slots."""
        if period.design.allocation == "imported":
            return cls(tx, period, seed=None)
        return cls(tx, period, read_origin(tx, period).seed)

    @classmethod
    def for_new_period(cls, tx: Transaction, design: Part, chosen_seed: str | None = None) -> Self:
        """For any period but a trial's first. Its name is random, since a restore can rewind a counter."""
        edition = secrets.token_hex(16)
        seed = None if design.allocation == "imported" else chosen_seed or new_seed()
        return cls(tx, Period(design, edition, origin=None, name=f"p{edition[:15]}"), seed)

    def draw(self, place: Place, slots: int, after: ListRow | None = None) -> Segment:
        """Draw and seal the start of a list from the seed, or more of the list `after`.

        The list is drawn from its start, so an extended list equals one that was always that long.
        """
        if self._seed is None:
            raise ValueError("an imported list is not drawn")
        empty = self.empty(place, after)
        values = slot_values(self.period.design, self._seed, place, empty.first + slots, empty.generation)
        return self.seal(place, values[empty.first :], VALUE_WIDTH, after)

    def seal(
        self, place: Place, values: Sequence[bytes], width: int, after: ListRow | None = None
    ) -> Segment:
        """Seal given values, each padded to `width`."""
        empty = self.empty(place, after)
        head, rows = encrypt_pages(self._cipher, self.period, empty.list_id, empty.first, values, width)
        return replace(empty, slots=len(values), head=head, pages=rows)

    def empty(self, place: Place, after: ListRow | None = None) -> Segment:
        generation = after["generation"] if after else self.period.generation
        first = after["size"] if after else 0
        return Segment(place, list_id(self.period.key_of(place), generation), generation, first)

    def store_origin(self, tx: Transaction) -> bytes:
        """Store the design with the seed, and return the commitment to both, for the log."""
        origin = Origin.of(self.period.design, self._seed)
        self.period = replace(self.period, origin=write_origin(tx, self.period.design, origin))
        return origin.commitment


def store_segments(
    tx: Transaction, period: Period, segments: Sequence[Segment], counts: bytes | None = None
) -> None:
    """Store each segment as the start of its place's list, or as more of it.

    `counts` are those of format 1 that the period before had, still encrypted, for a list that goes
    on with them.
    """
    known = lists_of(tx, period)
    new: list[ListRow] = []
    changed: list[ListRow] = []
    for segment in segments:
        size = segment.first + segment.slots
        if earlier := known.get(segment.place.name):
            changed.append(earlier | {"size": size})
            continue
        row = ListRow(
            trial=period.trial_id,
            place=period.key_of(segment.place),
            generation=segment.generation,
            size=size,
            used=0,
            balance=counts,
            period=period.name or None,
        )
        new.append(row)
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
