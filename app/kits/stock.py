"""Where a trial's kits are. A Stock lives for one transaction, and `save` writes its changes."""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import func, select

from app.kits.kit import DEPOT, Kit, pack, unpack
from app.kits.shelf import Expiry, Shelf, read_ledgers, read_shelf
from app.kits.spent import Placed, SpentKits
from app.kits.tables import KitMoveRow, OrderRow, ShelfRow, Status, kit_moves, kit_orders, shelves
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction
from app.trials.trial import Trial

# A ciphertext starts with its random nonce, so these bytes tell one version of a shelf from any other.
VERSION_SIZE = 13


class _Remembered(NamedTuple):
    """A shelf that this process has read. A large depot takes too long to read again for every page."""

    version: bytes
    kits: dict[str, Kit]
    ledgers: bytes


class Stock:
    def __init__(self, tx: Transaction, trial: Trial) -> None:
        self.tx = tx
        self.trial = trial
        self.spent = SpentKits(tx, trial.id)
        self.new_orders: list[OrderRow] = []
        self._shelves: dict[str, Shelf] = {}
        self._versions: dict[str, bytes | None] = {}  # None for a shelf that was never stored
        self._changed: set[str] = set()
        self._moves: dict[int, list[Kit]] = {}

    @cached_property
    def expiry(self) -> Expiry:
        return Expiry(self.trial, self.tx.now())

    @property
    def places(self) -> list[str]:
        return [DEPOT, *self.trial.design.sites_by_code]

    # Reading

    def shelf(self, site: str) -> Shelf:
        if site not in self._shelves:
            self.read_ahead([site])
            stored = self._stored(site)
            self._shelves[site] = Shelf(dict(stored.kits), read_ledgers(stored.ledgers), self.expiry)
        return self._shelves[site]

    def read_ahead(self, sites: Iterable[str]) -> None:
        """One query for the versions of many shelves."""
        if not (unread := [site for site in sites if site not in self._versions]):
            return
        query = select(shelves.c.site, func.substr(shelves.c.sealed, 1, VERSION_SIZE))
        query = query.where(shelves.c.trial == self.trial.id, shelves.c.site.in_(unread))
        self._versions |= dict.fromkeys(unread)
        self._versions |= {site: version or b"?" for site, version in self.tx.connection.execute(query)}

    def _stored(self, site: str) -> _Remembered:
        remembered: _Remembered | None = self.tx.memo.get(self._memo_key(site))
        if remembered and remembered.version == self._versions[site]:
            return remembered
        row = self.tx.one(shelves, trial=self.trial.id, site=site) if self._versions[site] else None
        if row is None:
            return _Remembered(b"", {}, b"{}")
        plain = self.tx.decrypt(row["sealed"], self._address(Purpose.SHELF, site))
        remembered = self.tx.memo[self._memo_key(site)] = _Remembered(
            row["sealed"][:VERSION_SIZE], *read_shelf(plain)
        )
        return remembered

    def on_shelves(self, sites: list[str]) -> Iterator[Placed]:
        self.read_ahead(sites)
        return (Placed(kit, site) for site in sites for kit in self.shelf(site))

    def everything(self) -> Iterator[Placed]:
        yield from self.on_shelves(self.places)
        yield from self.spent.in_order()

    def find_on_shelves(self, code: str, sites: list[str]) -> Placed | None:
        self.read_ahead(sites)
        return next((Placed(kit, site) for site in sites if (kit := self.shelf(site).find(code))), None)

    def find(self, code: str, sites: list[str]) -> Placed | None:
        """The kit with this code at one of these sites, spent or not."""
        spent = (placed for placed in reversed(self.spent.find(code)) if placed.site in sites)
        return self.find_on_shelves(code, sites) or next(spent, None)

    def moved_by(self, seq: int) -> list[Kit]:
        """The kits that a log entry moved or changed, as they were before it."""
        row = self.tx.one(kit_moves, trial=self.trial.id, seq=seq)
        return unpack(self.tx.decrypt(row["sealed"], self._address(Purpose.MOVE, seq))) if row else []

    def draw(self, site: str, counts: Mapping[str, int]) -> list[Placed]:
        """Usable kits, so many of each arm.

        They are drawn at random: taking the oldest would tell of arms.
        """
        usable = self.shelf(site).usable()
        drawn = []
        for arm, count in counts.items():
            drawn += secrets.SystemRandom().sample([kit for kit in usable if kit.arm == arm], count)
        return [Placed(kit, site) for kit in sorted(drawn)]

    # Changing

    def to_change(self, site: str) -> Shelf:
        self._changed.add(site)
        self.tx.unsaved.add(self)
        return self.shelf(site)

    def add(self, kits: Iterable[Kit], seq: int) -> list[Placed]:
        added = [Placed(kit._replace(last_move=seq), DEPOT) for kit in kits]
        depot = self.to_change(DEPOT)
        for placed in added:
            depot.put(placed.kit)
        return added

    def move(self, kits: Iterable[Placed], seq: int, to: str | None = None, **changes: Any) -> list[Placed]:
        """Take unspent kits to another place, change their fields, or both."""
        moved = []
        for kit, site, *_ in kits:
            self._moves.setdefault(seq, []).append(kit)
            destination = site if to is None else to
            if destination != site:
                self.to_change(site).remove(kit)
            moved.append(Placed(kit._replace(last_move=seq, **changes), destination))
            self.to_change(destination).put(moved[-1].kit)
        return moved

    def spend(self, kits: list[Placed], status: Status, seq: int, number: str | None = None) -> list[Placed]:
        """Take kits off their shelves for good."""
        for site in dict.fromkeys(placed.site for placed in kits):
            here = [placed.kit for placed in kits if placed.site == site]
            for kit in here:
                self.to_change(site).remove(kit)
            self.spent.add(site, here, status, seq, number)
        return [Placed(placed.kit._replace(status=status), placed.site, seq, number) for placed in kits]

    def hand_over(self, placed: Placed, seq: int, number: str | None) -> None:
        """Record a kit that staff gave by themselves, whether or not it was spent already."""
        if placed.spent_by is None:
            self.spend([placed], "dispensed", seq, number)
        else:
            self.spent.mention(placed.kit.code, seq, number)

    def spend_recovered(self, site: str, kits: list[Kit], seq: int, number: str) -> None:
        """Record kits that a receipt says were given at this site, wherever the backup has them."""
        known = []
        for kit in kits:
            if placed := self.find_on_shelves(kit.code, self.places):
                self.to_change(placed.site).remove(placed.kit)
            known.append(placed.kit._replace(arm=kit.arm) if placed else kit)
        self.spent.add(site, known, "dispensed", seq, number, recovered=True)

    def save(self) -> None:
        rows = [self._row(site) for site in sorted(self._changed)]
        self.tx.insert(shelves, [row for row in rows if not self._versions[row["site"]]])
        self.tx.update(shelves, [row for row in rows if self._versions[row["site"]]])
        self._versions |= {row["site"]: row["sealed"][:VERSION_SIZE] for row in rows}
        self.tx.insert(kit_moves, [self._move_row(seq, kits) for seq, kits in self._moves.items()])
        self.tx.insert(kit_orders, self.new_orders)
        self.spent.save()
        self.new_orders = []
        self._changed = set()
        self._moves = {}
        self.tx.unsaved.discard(self)

    def _row(self, site: str) -> ShelfRow:
        shelf = self._shelves[site]
        ciphertext = self.tx.encrypt(shelf.to_bytes(), self._address(Purpose.SHELF, site))
        # If the transaction is rolled back, no row has this version, and the shelf is read again.
        self.tx.memo[self._memo_key(site)] = _Remembered(
            ciphertext[:VERSION_SIZE], dict(shelf.kits), shelf.ledgers_as_json()
        )
        return ShelfRow(trial=self.trial.id, site=site, sealed=ciphertext)

    def _move_row(self, seq: int, kits: list[Kit]) -> KitMoveRow:
        return KitMoveRow(
            trial=self.trial.id, seq=seq, sealed=self.tx.encrypt(pack(kits), self._address(Purpose.MOVE, seq))
        )

    def _memo_key(self, site: str) -> str:
        return f"shelf/{self.trial.id}/{site}"

    def _address(self, purpose: Purpose, where: str | int) -> Address:
        return Address.in_trial(self.trial.id, purpose, where)
