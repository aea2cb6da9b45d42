"""What the pharmacist records of kits that stay unused: damage, quarantine, a return, a new date."""

from typing import Literal, Self

from pydantic import Field, model_validator

from app.core.context import Call
from app.core.errors import NotFound, WrongState
from app.core.text import fold, quoted
from app.core.validation import InvalidField, Reasoned
from app.kits.kit import DEPOT
from app.kits.orders import codes_as_note
from app.kits.spent import Placed
from app.kits.tables import Status
from app.proof.events.base import Event
from app.proof.events.kits import ExpirySet, KitsMarked, KitsReturned
from app.supply.depot import require_future, warnings_of
from app.supply.handling import Codes, KitPage, handling_kits, idempotent_with_kits, kit_page, locate
from app.supply.labels import Day, Lot
from app.trials.trial import Change

UNSPENT: tuple[Status, ...] = ("available", "quarantined", "in_transit")
AT_REST: tuple[Status, ...] = ("available", "quarantined")


class Marking(Reasoned):
    kits: Codes
    status: Literal["damaged", "expired", "missing", "quarantined", "available"] = Field(
        description="The first three are for good. `available` ends a quarantine."
    )


class Return(Reasoned):
    kits: Codes


class NewExpiry(Reasoned):
    """For named kits, or for every unspent kit of a lot."""

    expires: Day
    kits: Codes | None = None
    lot: Lot | None = None

    @model_validator(mode="after")
    def _one_or_the_other(self) -> Self:
        if (self.kits is None) == (self.lot is None):
            raise InvalidField("Give either `kits` or `lot`", code="needed", path=("kits",))
        return self


def _log(change: Change, event: Event, reason: str, kits: list[Placed]) -> int:
    return change.record(event, f"{reason}\n{codes_as_note(kits)}", unblinds=True).seq


@idempotent_with_kits
def mark(call: Call, trial_id: str, marking: Marking) -> KitPage:
    with handling_kits(call, trial_id) as (change, stock):
        is_for_good = marking.status not in AT_REST
        kits = locate(change, stock, marking.kits, *(UNSPENT if is_for_good else AT_REST))
        seq = _log(change, KitsMarked(status=marking.status, count=len(kits)), marking.reason, kits)
        marked = (
            stock.spend(kits, marking.status, seq)
            if is_for_good
            else stock.move(kits, seq, status=marking.status)
        )
    return kit_page(stock, marked)


@idempotent_with_kits
def take_back(call: Call, trial_id: str, returned: Return) -> KitPage:
    """A kit that is in quarantine stays so at the depot."""
    with handling_kits(call, trial_id, at_depot=True) as (change, stock):
        kits = locate(change, stock, returned.kits, *AT_REST)
        if at_depot := [placed.kit.code for placed in kits if placed.site == DEPOT]:
            raise WrongState(f"The kit {quoted(at_depot[0])} is at the depot already.", field="kits")
        seq = _log(change, KitsReturned(count=len(kits)), returned.reason, kits)
        moved = stock.move(kits, seq, DEPOT, order="returned")
    return kit_page(stock, moved)


@idempotent_with_kits
def set_expiry(call: Call, trial_id: str, new: NewExpiry) -> KitPage:
    """A kit that was past its old date can be given again."""
    with handling_kits(call, trial_id, at_depot=True) as (change, stock):
        require_future(stock, new.expires)
        if new.kits:
            kits = locate(change, stock, new.kits, *UNSPENT)
        else:
            kits = [
                placed
                for placed in stock.on_shelves(stock.places)
                if fold(placed.kit.lot) == fold(new.lot or "")
            ]
        if not kits:
            raise NotFound(f"No unspent kit has the lot {quoted(new.lot)}.", field="lot")
        seq = _log(change, ExpirySet(count=len(kits)), f"{new.reason}\n{new.expires}", kits)
        changed = stock.move(kits, seq, expires=str(new.expires))
        return kit_page(stock, changed, warnings_of(stock))
