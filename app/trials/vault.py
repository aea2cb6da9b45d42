"""The only module that decrypts list pages. To check that nobody sees the future, read it and its callers."""

from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import bindparam, select, tuple_

from app.core.errors import DataDamaged
from app.design.design import Place
from app.proof import commitments
from app.storage.store import Store
from app.storage.transaction import Row, Transaction
from app.trials.positions import Positions
from app.trials.segments import PAGE_HEADER, slot_layout
from app.trials.tables import pages
from app.trials.trial import State, Trial

_PAGE_WITH_SLOT = (
    select(pages)
    .where(
        pages.c.trial == bindparam("trial"),
        pages.c.list == bindparam("list"),
        pages.c.first <= bindparam("slot"),
    )
    .order_by(pages.c.first.desc())
    .limit(1)
)


@dataclass(frozen=True)
class Envelope:
    list_id: str
    slot: int
    salt: bytes
    following: bytes
    value: bytes

    @property
    def hash(self) -> bytes:
        return commitments.envelope(self.salt, self.value)


class Vault:
    """Lives for one transaction, under the trial's lock."""

    def __init__(self, tx: Transaction, trial: Trial, positions: Positions) -> None:
        self._tx, self._trial, self._positions = tx, trial, positions
        self._pages: dict[str, _Page] = {}

    def open_next(self, place: Place) -> Envelope:
        """Opening is using up: no caller chooses a slot, and none can look without moving on."""
        list_id, slot = self._positions.advance(place)
        page = self._pages.get(list_id)
        if page is None or slot not in page.slots:
            page = self._pages[list_id] = self._page_with(list_id, slot)
        return page.envelope(slot)

    def _page_with(self, list_id: str, slot: int) -> "_Page":
        # Pages never change, so the one in use is remembered, still encrypted.
        name = f"page/{self._trial.id}/{self._trial.row['edition']}/{list_id}"
        if (row := self._tx.memo.get(name)) and slot in (page := _Page(self._trial, list_id, row)).slots:
            return page
        rows = self._tx.select(pages, _PAGE_WITH_SLOT, trial=self._trial.id, list=list_id, slot=slot)
        if not rows or slot not in (page := _Page(self._trial, list_id, rows[0])).slots:
            raise DataDamaged("A page of the list is missing.")
        self._tx.memo[name] = rows[0]
        return page


def open_everything(store: Store, trial: Trial) -> Iterator[Envelope]:
    """Every slot of every list, retired ones too. Only a released trial opens."""
    trial.require(State.RELEASED)
    after = ("", -1)
    while True:
        query = select(pages).where(pages.c.trial == trial.id, tuple_(pages.c.list, pages.c.first) > after)
        with store.read() as tx:
            rows = tx.select(pages, query.order_by(pages.c.list, pages.c.first).limit(100))
        if not rows:
            return
        for row in rows:
            page = _Page(trial, row["list"], row)
            yield from map(page.envelope, page.slots)
        after = rows[-1]["list"], rows[-1]["first"]


class _Page:
    def __init__(self, trial: Trial, list_id: str, row: Row) -> None:
        # The address is authenticated so that pages cannot trade places.
        self._plain = trial.cipher.decrypt(
            row["sealed"], "page", trial.id, trial.row["edition"], list_id, row["first"]
        )
        count, width = PAGE_HEADER.unpack_from(self._plain)
        self._list_id, self._layout = list_id, slot_layout(width)
        self.slots = range(row["first"], row["first"] + count)

    def envelope(self, slot: int) -> Envelope:
        offset = PAGE_HEADER.size + self.slots.index(slot) * self._layout.size
        return Envelope(self._list_id, slot, *self._layout.unpack_from(self._plain, offset))
