"""Where a trial's kits are. A Stock lives for one transaction."""

import secrets
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Literal

from pydantic import BaseModel, Field

from app.core.errors import KitsUnavailable
from app.core.text import fold
from app.kits.tables import shelves, spent_kits
from app.storage.transaction import Row, Transaction
from app.trials.trial import Trial

DEPOT = ""
MAX_CODE = 40
_KIT = struct.Struct(f"{MAX_CODE + 1}p21p")  # padded, so a shelf's size tells only how many it holds

Status = Literal["available", "dispensed", "damaged", "expired"]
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
        self._tx, self._trial = tx, trial
        self._shelves: dict[str, Shelf] = {}
        self._stored: set[str] = set()
        self._changed: set[str] = set()
        self._spent: list[Row] = []
        tx.before_commit.append(self._save)

    def shelf(self, site: str) -> Shelf:
        if site not in self._shelves:
            row = self._tx.one(shelves, trial=self._trial.id, site=site)
            self._shelves[site] = self._open(row["sealed"], "shelf", site) if row else {}
            self._stored |= {site} if row else set()
        return self._shelves[site]

    def has_reserve(self, site: str) -> bool:
        design = self._trial.design
        if design.kits is None:
            return True
        held = Counter(self.shelf(site).values())
        return all(held[arm.code] >= design.kits.reserve for arm in design.arms)

    def require_reserve(self, site: str) -> None:
        """Every arm is checked, before the arm is known, so a refusal never tells which one was next."""
        if not self.has_reserve(site):
            raise KitsUnavailable("The site does not hold its reserve of kits.")

    def draw(self, site: str, arm: str) -> str:
        """At random, so that the order of kits tells nothing."""
        return secrets.choice([code for code, its_arm in self.shelf(site).items() if its_arm == arm])

    def on_shelf(self, site: str, given: str) -> str | None:
        """The kit's code as it is stored."""
        return next((code for code in self.shelf(site) if fold(code) == fold(given)), None)

    def put(self, site: str, kits: Shelf) -> None:
        self.shelf(site).update(kits)
        self._changed.add(site)

    def take(self, site: str, codes: Iterable[str]) -> Shelf:
        self._changed.add(site)
        return {code: self.shelf(site).pop(code) for code in codes}

    def spend(
        self, site: str, codes: Iterable[str], status: Status, seq: int, number: str | None = None
    ) -> None:
        sealed = self._seal(self.take(site, codes), "spent", site, seq)
        row = {"trial": self._trial.id, "seq": seq, "site": site, "status": status, "number": number}
        self._spent.append(row | {"sealed": sealed})

    def available(self) -> Iterator[Kit]:
        for site in [DEPOT, *(site.code for site in self._trial.design.sites)]:
            for code, arm in self.shelf(site).items():
                yield Kit(code=code, arm=arm, site=site or None)

    def everything(self) -> Iterator[Kit]:
        yield from self.available()
        for row in self._tx.find(spent_kits, trial=self._trial.id):
            for code, arm in self._open(row["sealed"], "spent", row["site"], row["seq"]).items():
                yield Kit(
                    code=code, arm=arm, site=row["site"] or None, status=row["status"], number=row["number"]
                )

    def _seal(self, kits: Shelf, kind: str, *place: str | int) -> bytes:
        plain = b"".join(_KIT.pack(code.encode(), arm.encode()) for code, arm in kits.items())
        return self._trial.cipher.encrypt(plain, kind, self._trial.id, *place)

    def _open(self, sealed: bytes, kind: str, *place: str | int) -> Shelf:
        plain = self._trial.cipher.decrypt(sealed, kind, self._trial.id, *place)
        return {code.decode(): arm.decode() for code, arm in _KIT.iter_unpack(plain)}

    def _save(self) -> None:
        rows = [
            {"trial": self._trial.id, "site": site, "sealed": self._seal(self._shelves[site], "shelf", site)}
            for site in self._changed
        ]
        self._tx.insert(shelves, [row for row in rows if row["site"] not in self._stored])
        self._tx.update(shelves, [row for row in rows if row["site"] in self._stored])
        self._tx.insert(spent_kits, self._spent)
