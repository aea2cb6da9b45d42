"""Opening the next envelope of a list: the only way to an assignment before the release."""

from dataclasses import dataclass

from sqlalchemy import bindparam, select

from app.core.errors import DataDamaged
from app.design import slots
from app.design.design import Stratum
from app.storage.transaction import Transaction
from app.vault.counts import decrypt_counts, encrypt_counts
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


@dataclass(frozen=True)
class Opened:
    """The arm that an envelope gave, and what the log needs to prove that it was the next one."""

    list_id: str
    slot: int
    envelope_hash: bytes
    following: bytes
    arm: str
    own_code: str | None


class Vault:
    """A period's lists, for one transaction under the trial's lock."""

    def __init__(self, tx: Transaction, period: Period, positions: Positions) -> None:
        self._tx = tx
        self._period = period
        self._positions = positions
        self._cipher = trial_cipher(tx, period.trial_id)
        self._open_pages: dict[str, OpenPage] = {}

    def open_next(self, site: str, stratum: Stratum) -> Opened:
        """Use up the next slot for this site and stratum, and return what it gives.

        Opening is using up: no caller chooses a slot, and none can look without moving on.
        """
        row = self._positions.row_to_change(self._period.design.place(site, stratum))
        name = list_id(row["place"], row["generation"])
        slot = row["used"]
        row["used"] += 1

        envelope = self._page_with(name, slot).envelope(slot)
        given = self._arm_of(envelope.value, row, site, stratum)
        return Opened(
            list_id=name,
            slot=slot,
            envelope_hash=envelope.hash,
            following=envelope.following,
            arm=given.arm,
            own_code=given.own_code,
        )

    def _arm_of(self, value: bytes, row: ListRow, site: str, stratum: Stratum) -> slots.SlotArm:
        """Turn a slot's value into an arm, and keep the counts of a method that has any."""
        design = self._period.design
        if not slots.keeps_counts(design):
            return slots.arm_of_slot(design, value, site, stratum, {})
        counts = decrypt_counts(self._cipher, design, row["balance"])
        given = slots.arm_of_slot(design, value, site, stratum, counts)
        row["balance"] = encrypt_counts(self._cipher, design, counts)
        return given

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
