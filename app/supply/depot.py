"""Adding kits to the depot."""

from collections.abc import Iterable
from datetime import date

from pydantic import Field

from app.core.context import Call
from app.core.errors import InvalidRequest
from app.core.text import fold
from app.core.validation import Model
from app.kits.kit import Kit, random_text
from app.kits.spent import Placed
from app.kits.stock import Stock
from app.proof.events.kits import KitsAdded
from app.supply.handling import (
    MAX_KITS,
    Counts,
    KitPage,
    by_arm,
    handling_kits,
    idempotent_with_kits,
    kit_page,
)
from app.supply.labels import Day, Lot, label_warnings
from app.trials.trial import Change


class NewKits(Model):
    counts: Counts
    lot: Lot | None = None
    expires: Day | None = Field(None, description="The last day on which they can be used, in UTC.")


def require_room(count: int) -> None:
    if count > MAX_KITS:
        raise InvalidRequest(f"A trial can have {MAX_KITS:,} kits at most.")


def require_future(stock: Stock, expires: date) -> None:
    if str(expires) < stock.expiry.today:
        raise InvalidRequest(f"{expires} is in the past. Check the year.", field="expires")


def add_to_depot(change: Change, stock: Stock, kits: list[Kit]) -> list[Placed]:
    entry = change.record(KitsAdded(count=len(kits)))
    return stock.add(kits, entry.seq)


def warnings_of(stock: Stock) -> list[str]:
    """About all the kits that can still be given."""
    kits = (placed.kit for placed in stock.on_shelves(stock.places))
    return label_warnings(stock.trial, filter(stock.expiry.is_in_date, kits))


def with_random_codes(arms: Iterable[str], taken: set[str], lot: str = "", expires: str = "") -> list[Kit]:
    """A kit for each of these arms. `taken` has the folded codes in use, and gains the new ones."""
    kits = []
    for arm in arms:
        while fold(code := f"K{random_text(3)}-{random_text(4)}") in taken:
            pass
        taken.add(fold(code))
        kits.append(Kit(code, arm, lot, expires))
    return kits


@idempotent_with_kits
def generate(call: Call, trial_id: str, new: NewKits) -> KitPage:
    with handling_kits(call, trial_id, at_depot=True) as (change, stock):
        wanted = by_arm(change.trial, new.counts)
        if new.expires:
            require_future(stock, new.expires)
        taken = {fold(placed.kit.code) for placed in stock.everything()}
        require_room(len(taken) + wanted.total())
        kits = with_random_codes(wanted.elements(), taken, new.lot or "", str(new.expires or ""))
        return kit_page(stock, add_to_depot(change, stock, kits), warnings_of(stock))
