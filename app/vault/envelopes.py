"""Opening the next envelope of a list: the only way to an assignment before the release."""

from typing import NamedTuple

from sqlalchemy import bindparam, select

from app.core.errors import DataDamaged
from app.design import slots
from app.design.elements import Stratum
from app.design.methods.base import Arrival, Counts, SlotArm
from app.storage.transaction import Transaction
from app.vault.counts import CountStore
from app.vault.keyring import trial_cipher
from app.vault.pages import OpenPage
from app.vault.periods import Period
from app.vault.positions import Positions, list_id
from app.vault.tables import ListRow, PageRow, pages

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


class Opened(NamedTuple):
    """The arm that an envelope gave, and what the log needs to prove that it was the next one."""

    list_id: str
    slot: int
    envelope_hash: bytes
    following: bytes
    given: SlotArm


class Vault:
    """A period's lists, for one transaction under the trial's lock."""

    def __init__(self, tx: Transaction, period: Period, positions: Positions) -> None:
        self._tx = tx
        self._period = period
        self._positions = positions
        self._cipher = trial_cipher(tx, period.trial_id)
        self._open_pages: dict[str, OpenPage] = {}
        self._counts: CountStore | None = None

    def save_counts(self) -> None:
        if self._counts:
            self._counts.save()

    def open_next(self, site: str, stratum: Stratum, offered: tuple[str, ...]) -> Opened:
        """Use up the next slot for this site and stratum, and return which of the arms on offer it gives.

        Opening is using up: no caller chooses a slot, and none can look without moving on.
        """
        row = self._positions.row_to_change(self._period.design.place(site, stratum))
        name = list_id(row["place"], row["generation"])
        slot = row["used"]
        row["used"] += 1

        envelope = self._page_with(name, slot).envelope(slot)
        who = slots.arrival(self._period.design, site, stratum, offered)
        return Opened(
            list_id=name,
            slot=slot,
            envelope_hash=envelope.hash,
            following=envelope.following,
            given=slots.arm_of_slot(self._period.design, envelope.value, who, self._counts_for(who, row)),
        )

    def _counts_for(self, who: Arrival, row: ListRow) -> Counts:
        if not self._period.design.method.keeps_counts:
            return {}
        self._counts = self._counts or CountStore(self._tx, self._period, row["balance"])
        return self._counts.to_change(who)

    def _page_with(self, name: str, slot: int) -> OpenPage:
        page = self._open_pages.get(name)
        if page is None or slot not in page.slots:
            page = self._open_pages[name] = self._read_page(name, slot)
        return page

    def _read_page(self, name: str, slot: int) -> OpenPage:
        period = self._period
        # Pages never change, so the process remembers the one in use, still encrypted.
        memo_key = f"page/{period.trial_id}/{period.edition}/{name}"
        remembered: PageRow | None = self._tx.memo.get(memo_key)
        if remembered is not None:
            page = OpenPage(self._cipher, period, name, remembered)
            if slot in page.slots:
                return page
        for row in self._tx.select(pages, _PAGE_WITH_SLOT, trial=period.trial_id, list=name, slot=slot):
            page = OpenPage(self._cipher, period, name, row)
            if slot in page.slots:
                self._tx.memo[memo_key] = row
                return page
        raise DataDamaged("A page of the list is missing.")
