"""What all work on kits shares.

Entries hold counts and never codes: a parcel that tops one arm up would show which kits share an arm.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.errors import Forbidden, InvalidRequest, NotFound, WrongState
from app.core.pagination import Page
from app.core.permissions import Action
from app.core.text import first_repeat, fold, quoted
from app.core.validation import Count, Line40, Line100, omitted
from app.enrollment.restocking import raise_due_orders, resupplied
from app.kits.kit import DEPOT
from app.kits.spent import Placed
from app.kits.stock import Stock
from app.kits.tables import Status
from app.proof.events.kits import KitsViewed
from app.trials.trial import SEALED, Change, Trial, TrialContext, idempotent_in_trial, lock_trial

MAX_KITS = 200_000
MAX_AT_SITE = 10_000

Codes = Annotated[list[Line40], Field(min_length=1, max_length=MAX_AT_SITE)]
Counts = Annotated[
    dict[Line100, Count], Field(min_length=1, description="How many of each arm, by its code.")
]


class KitView(BaseModel):
    code: str
    arm: str = Field(description="The arm's code.")
    site: str | None = Field(description="Null at the depot.")
    status: Status = "available"
    number: str | None = Field(None, description="The enrollment that it was dispensed to.")
    lot: str | None = omitted("As on its label.")
    expires: str | None = omitted("The last day on which it can be used, in UTC.")


class KitPage(Page[KitView]):
    warnings: list[str] | None = omitted("Where a label could now tell an arm.")


def kit_view(stock: Stock, placed: Placed) -> KitView:
    kit = placed.kit
    return KitView(
        code=kit.code,
        arm=kit.arm,
        site=placed.site or None,
        status=stock.expiry.status(kit),
        number=placed.number,
        lot=kit.lot or None,
        expires=kit.expires or None,
    )


def kit_page(stock: Stock, kits: list[Placed], warnings: list[str] | None = None) -> KitPage:
    items = [kit_view(stock, placed) for placed in sorted(kits, key=lambda placed: placed.kit.code)]
    return KitPage(items=items, next=None, warnings=warnings or None)


def require_kits(trial: Trial) -> None:
    trial.require(*SEALED)
    if not trial.design.has_kits:
        raise WrongState("This trial's design does not use kits.")


@contextmanager
def handling_kits(
    call: Call, trial_id: str, action: Action = Action.MANAGE_KITS, *, at_depot: bool = False
) -> Iterator[tuple[Change, Stock]]:
    with lock_trial(call, trial_id, action) as change:
        require_kits(change.trial)
        if at_depot and change.permit.sites is not None:
            raise Forbidden("This needs a pharmacist of all sites.")
        stock = Stock(change.tx, change.trial)
        yield change, stock
        settle(change, stock)


def settle(change: Change, stock: Stock) -> None:
    """Raise the orders that are due at the caller's sites, and store what has changed."""
    if resupplied(change.trial):
        stock.read_ahead(change.sites)
        for site in change.sites:
            raise_due_orders(stock, change.log, site)
    stock.save()


def places_of(context: TrialContext) -> list[str]:
    """The caller's sites, after the depot if they cover all."""
    return [DEPOT, *context.sites] if context.permit.sites is None else context.sites


def chosen_sites(context: TrialContext, site: str | None) -> list[str]:
    """The caller's sites, or the one of them that a filter names."""
    if site is None:
        return context.sites
    return [context.trial.design.site(site)] if context.permit.covers(site) else []


def _show_kits_again(change: Change, reply: KitPage) -> None:
    if not all(change.permit.covers(kit.site or DEPOT) for kit in reply.items):
        raise Forbidden("This was done before, and your access no longer covers those kits.")
    change.record(KitsViewed())


idempotent_with_kits = idempotent_in_trial(Action.MANAGE_KITS, _show_kits_again)


def by_arm(trial: Trial, counts: dict[str, int]) -> Counter[str]:
    found: Counter[str] = Counter()
    for name, count in counts.items():
        if (arm := trial.find_arm(name)) is None:
            raise InvalidRequest(f"The trial has no arm {quoted(name)}.", field="counts")
        found[arm.code] += count
    return found


def locate(change: Change, stock: Stock, codes: list[str], *statuses: Status) -> list[Placed]:
    """The named kits, which must be unspent and have one of these statuses.

    Another site's kit looks like none.
    """
    if (twice := first_repeat(codes)) is not None:
        raise InvalidRequest(f"The kit {quoted(twice)} is named twice.", field="kits")
    wanted = set(map(fold, codes))
    places = places_of(change)
    stock.read_ahead(places)
    known: dict[str, Placed] = {}
    for site in places:
        on_shelf = stock.shelf(site).kits
        known |= {code: Placed(on_shelf[code], site) for code in on_shelf.keys() & wanted}
    for code in codes:
        if fold(code) not in known:
            raise NotFound(f"No available kit at your sites has the code {quoted(code)}.", field="kits")
        if (status := known[fold(code)].kit.status) not in statuses:
            raise WrongState(f"The kit {quoted(code)} is {status.replace('_', ' ')}.", field="kits")
    return [known[fold(code)] for code in codes]
