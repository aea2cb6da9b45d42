"""Where a trial's kits are. A Stock lives for one transaction, and `save` writes its changes."""

import secrets
import struct
from collections import Counter
from collections.abc import Iterable, Iterator

from pydantic import BaseModel, Field

from app.core.errors import KitsUnavailable
from app.core.text import fold
from app.design.design import Part
from app.kits.tables import ShelfRow, SpentKitsRow, Status, shelves, spent_kits
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction
from app.trials.trial import Trial

DEPOT = ""
MAX_CODE = 40
_KIT = struct.Struct(f"{MAX_CODE + 1}p21p")  # padded, so a shelf's size tells only how many it holds

Shelf = dict[str, str]
"""Each kit's code, and its arm's."""


class Kit(BaseModel):
    code: str
    arm: str = Field(description="The arm's code.")
    site: str | None = Field(description="Null at the depot.")
    status: Status = "available"
    number: str | None = Field(None, description="The enrollment that it was dispensed to.")


class Stock:
    def __init__(self, tx: Transaction, trial: Trial) -> None:
        self._tx = tx
        self._trial = trial
        self._shelves: dict[str, Shelf] = {}
        self._stored: set[str] = set()
        self._changed: set[str] = set()
        self._spent: list[SpentKitsRow] = []

    def shelf(self, site: str) -> Shelf:
        if site not in self._shelves:
            row = self._tx.one(shelves, trial=self._trial.id, site=site)
            self._shelves[site] = {}
            if row is not None:
                self._shelves[site] = self._decrypt(row["sealed"], Purpose.SHELF, site)
                self._stored.add(site)
        return self._shelves[site]

    def has_reserve(self, site: str, part: Part, arms: Iterable[str]) -> bool:
        """Whether the site holds enough of each of these arms of a randomization."""
        if part.kits is None:
            return True
        held = Counter(self.shelf(site).values())
        return all(held[arm] >= part.kits.reserve for arm in arms)

    def require_reserve(self, site: str, part: Part, arms: Iterable[str]) -> None:
        """Every arm is checked, before the arm is known, so a refusal never tells which one was next."""
        if not self.has_reserve(site, part, arms):
            raise KitsUnavailable("The site does not hold its reserve of kits.")

    def can_enroll(self, site: str) -> bool:
        """Whether the site holds its reserve of every arm that it offers."""
        parts = self._trial.design.parts.values()
        return all(self.has_reserve(site, part, part.arms_on_offer(site)) for part in parts)

    def draw(self, site: str, arm: str) -> str:
        """At random, so that the order of kits tells nothing."""
        return secrets.choice([code for code, its_arm in self.shelf(site).items() if its_arm == arm])

    def on_shelf(self, site: str, given: str) -> str | None:
        """The kit's code as it is stored."""
        return next((code for code in self.shelf(site) if fold(code) == fold(given)), None)

    def put(self, site: str, kits: Shelf) -> None:
        self.shelf(site).update(kits)
        self._changed.add(site)
        self._tx.unsaved.add(self)

    def take(self, site: str, codes: Iterable[str]) -> Shelf:
        self._changed.add(site)
        self._tx.unsaved.add(self)
        return {code: self.shelf(site).pop(code) for code in codes}

    def spend(
        self, site: str, codes: Iterable[str], status: Status, seq: int, number: str | None = None
    ) -> None:
        ciphertext = self._encrypt(self.take(site, codes), Purpose.SPENT, site, seq)
        row = SpentKitsRow(
            trial=self._trial.id,
            seq=seq,
            site=site,
            status=status,
            number=number,
            sealed=ciphertext,
            recovered=None,
        )
        self._spent.append(row)

    def spend_recovered(self, site: str, kits: Shelf, seq: int, number: str) -> None:
        """Record kits that a receipt says were given at this site, wherever the backup has them."""
        for place in [DEPOT, *(known.code for known in self._trial.design.sites)]:
            if here := [code for code in kits if code in self.shelf(place)]:
                self.take(place, here)
        ciphertext = self._encrypt(kits, Purpose.SPENT, site, seq)
        row = SpentKitsRow(
            trial=self._trial.id,
            seq=seq,
            site=site,
            status="dispensed",
            number=number,
            sealed=ciphertext,
            recovered=1,
        )
        self._spent.append(row)

    def recovered(self) -> Iterator[Kit]:
        """The kits that receipts brought back."""
        return self._spent_kits(self._tx.find(spent_kits, trial=self._trial.id, recovered=1))

    def available(self) -> Iterator[Kit]:
        for site in [DEPOT, *(site.code for site in self._trial.design.sites)]:
            for code, arm in self.shelf(site).items():
                yield Kit(code=code, arm=arm, site=site or None)

    def everything(self) -> Iterator[Kit]:
        yield from self.available()
        yield from self._spent_kits(self._tx.find(spent_kits, trial=self._trial.id))

    def _spent_kits(self, rows: Iterable[SpentKitsRow]) -> Iterator[Kit]:
        for row in rows:
            for code, arm in self._decrypt(row["sealed"], Purpose.SPENT, row["site"], row["seq"]).items():
                yield Kit(
                    code=code, arm=arm, site=row["site"] or None, status=row["status"], number=row["number"]
                )

    def save(self) -> None:
        rows: list[ShelfRow] = []
        for site in self._changed:
            ciphertext = self._encrypt(self._shelves[site], Purpose.SHELF, site)
            rows.append({"trial": self._trial.id, "site": site, "sealed": ciphertext})
        self._tx.insert(shelves, [row for row in rows if row["site"] not in self._stored])
        self._tx.update(shelves, [row for row in rows if row["site"] in self._stored])
        self._tx.insert(spent_kits, self._spent)
        self._stored |= self._changed
        self._changed = set()
        self._spent = []
        self._tx.unsaved.discard(self)

    def _encrypt(self, kits: Shelf, purpose: Purpose, *where: str | int) -> bytes:
        plain = b"".join(_KIT.pack(code.encode(), arm.encode()) for code, arm in kits.items())
        return self._tx.encrypt(plain, Address.in_trial(self._trial.id, purpose, *where))

    def _decrypt(self, ciphertext: bytes, purpose: Purpose, *where: str | int) -> Shelf:
        plain = self._tx.decrypt(ciphertext, Address.in_trial(self._trial.id, purpose, *where))
        return {code.decode(): arm.decode() for code, arm in _KIT.iter_unpack(plain)}
