"""The unspent kits of one site, or of the depot."""

import json
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta

from app.core.text import compact_json, fold
from app.kits.kit import Kit, pack, unpack
from app.kits.resupply import Ledger
from app.kits.tables import Status
from app.trials.trial import Trial

# A shelf of format 1 has no ledgers, and never starts with this byte, which is too high for a code's length.
_WITH_LEDGERS = b"{"


class Expiry:
    """Which of a trial's kits are too old today."""

    def __init__(self, trial: Trial, now: str) -> None:
        self.today = now[:10]
        self.randomizations: dict[str, str] = {}  # by arm
        self._earliest: dict[str, str] = {}
        for part in trial.design.parts.values():
            days = part.kits.do_not_dispense_days if part.kits else 0
            for arm in trial.arms_of(part.name):
                self.randomizations[arm] = part.name
                self._earliest[arm] = str(date.fromisoformat(self.today) + timedelta(days=days))

    def is_in_date(self, kit: Kit) -> bool:
        return not kit.expires or kit.expires >= self._earliest.get(kit.arm, self.today)

    def is_usable(self, kit: Kit) -> bool:
        return kit.status == "available" and self.is_in_date(kit)

    def status(self, kit: Kit) -> Status:
        """As it is shown. A kit past its date stays on its shelf, since the date can still be extended."""
        is_past = kit.expires and kit.expires < self.today
        return "expired" if is_past and kit.status == "available" else kit.status


class Shelf:
    """Every change goes through `put` or `remove`, so that the ledgers count each kit that leaves, once."""

    def __init__(self, kits: dict[str, Kit], ledgers: dict[str, Ledger], expiry: Expiry) -> None:
        self.kits = kits  # by folded code
        self.ledgers = ledgers  # by randomization
        self._expiry = expiry
        if ledgers:
            self.count_again()

    def __iter__(self) -> Iterator[Kit]:
        return iter(self.kits.values())

    def count_again(self) -> None:
        """Count the kits that have grown too old since the shelf was stored."""
        for kit in [kit for kit in self if kit.is_counted != self._counts(kit)]:
            self.put(kit)

    def find(self, code: str) -> Kit | None:
        return self.kits.get(fold(code))

    def usable(self) -> list[Kit]:
        return list(filter(self._expiry.is_usable, self))

    def usable_by_arm(self) -> Counter[str]:
        return Counter(kit.arm for kit in self.usable())

    def put(self, kit: Kit) -> None:
        """Add a kit, or replace the one with its code."""
        before = self.find(kit.code)
        counts = self._counts(kit)
        if before and not counts:
            self._note_leaving(before)
        self.kits[fold(kit.code)] = kit._replace(is_counted=counts)

    def remove(self, kit: Kit) -> None:
        self._note_leaving(self.kits.pop(fold(kit.code)))

    def _counts(self, kit: Kit) -> bool:
        return kit.status in ("available", "in_transit") and self._expiry.is_in_date(kit)

    def _note_leaving(self, kit: Kit) -> None:
        ledger = self.ledgers.get(self._expiry.randomizations.get(kit.arm, ""))
        if ledger and kit.is_counted:
            ledger.left += 1

    def ledgers_as_json(self) -> bytes:
        return compact_json({name: ledger.model_dump() for name, ledger in self.ledgers.items()})

    def to_bytes(self) -> bytes:
        return self.ledgers_as_json() + b"\n" + pack(self)


def read_shelf(plain: bytes) -> tuple[dict[str, Kit], bytes]:
    """A stored shelf's kits by folded code, and its ledgers as JSON."""
    ledgers = b"{}"
    if plain.startswith(_WITH_LEDGERS):
        ledgers, _, plain = plain.partition(b"\n")
    return {fold(kit.code): kit for kit in unpack(plain)}, ledgers


def read_ledgers(stored: bytes) -> dict[str, Ledger]:
    return {name: Ledger.model_validate(ledger) for name, ledger in json.loads(stored).items()}
