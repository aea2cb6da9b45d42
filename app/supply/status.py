"""Which sites are short of kits, and what site staff see of their own shelves.

Under `resupply`, nothing here depends on an arm, but for what only the pharmacist is shown.
"""

from functools import cached_property

from pydantic import BaseModel, Field

from app.core.context import Call
from app.core.pagination import PAGE_SIZE, Page, cursor_after, first_after
from app.core.permissions import Action, Sight
from app.core.validation import omitted
from app.design.design import Part
from app.enrollment.restocking import arms_to_supply, due_orders, needs_kits, resupplied
from app.kits import orders, resupply
from app.kits.kit import DEPOT
from app.kits.reserve import assured, has_reserve
from app.kits.spent import Placed
from app.kits.stock import Stock
from app.supply.depot import warnings_of
from app.supply.handling import chosen_sites, require_kits
from app.supply.parcels import Label
from app.trials.trial import TrialContext, read_trial


class SiteSupply(BaseModel):
    site: str
    can_enroll: bool = Field(description="As far as kits go.")
    short_in: list[str] = Field(description="The randomizations in which it cannot.")
    low: bool = Field(description="Whether it cannot, or soon may not.")
    needs_first_order: bool
    in_transit: int = Field(description="How many kits are on their way.")
    order_waits: str | None = omitted(
        "For the pharmacist of all sites: why an order that is due was not raised."
    )


class Supply(BaseModel):
    sites: list[SiteSupply]
    depot_low: bool | None = omitted("For the pharmacist of all sites.")
    warnings: list[str] | None = omitted("For the same: where a label could tell an arm.")

    @cached_property
    def by_site(self) -> dict[str, SiteSupply]:
        return {site.site: site for site in self.sites}


class OnShelf(Label):
    site: str
    usable: bool


def view_supply(call: Call, trial_id: str) -> Supply:
    with read_trial(call, trial_id, Action.VIEW_TRIAL) as context:
        require_kits(context.trial)
        return supply_of(context, sees_stock=context.sees(Sight.STOCK))


def supply_of(context: TrialContext, *, sees_stock: bool) -> Supply:
    stock = Stock(context.tx, context.trial)
    stock.read_ahead(context.sites)
    supply = Supply(sites=[_site_supply(stock, site, sees_stock) for site in context.sites])
    if sees_stock and context.permit.sites is None:
        for site in supply.sites:
            waits = (
                orders.why_order_waits(stock, due.size, due.cover.arms)
                for due in due_orders(stock, site.site)
            )
            site.order_waits = next(filter(None, waits), None)
        supply.depot_low = _is_depot_low(stock) or any(site.order_waits for site in supply.sites)
        supply.warnings = warnings_of(stock)
    return supply


def _with_kits(stock: Stock) -> list[Part]:
    return [part for part in stock.trial.design.parts.values() if part.kits]


def short_in(stock: Stock, site: str) -> list[str]:
    """The randomizations in which the site has too few kits to enroll."""
    parts = _with_kits(stock)
    return [part.name for part in parts if not has_reserve(stock.shelf(site), part, part.arms_on_offer(site))]


def _site_supply(stock: Stock, site: str, sees_stock: bool) -> SiteSupply:
    short = short_in(stock, site)
    return SiteSupply(
        site=site,
        can_enroll=not short,
        short_in=short,
        low=bool(short) or any(_is_low(stock, site, part, sees_stock) for part in _with_kits(stock)),
        needs_first_order=any(_needs_first_order(stock, site, part) for part in resupplied(stock.trial)),
        in_transit=sum(1 for kit in stock.shelf(site) if kit.status == "in_transit"),
    )


def _is_low(stock: Stock, site: str, part: Part, sees_stock: bool) -> bool:
    assert part.kits
    shelf = stock.shelf(site)
    arms = part.arms_on_offer(site)
    if part.kits.resupply:
        return assured(shelf, part, arms) <= part.kits.largest_need
    if sees_stock:
        return assured(shelf, part, arms) < 2 * part.kits.largest_need
    # Whoever is blind is told by the total, which they can count anyway.
    return sum(1 for kit in shelf.usable() if kit.arm in arms) < 2 * part.kits.largest_need * len(arms)


def _needs_first_order(stock: Stock, site: str, part: Part) -> bool:
    assert part.kits and part.kits.resupply
    if not needs_kits(stock, site, part):
        return False
    if (ledger := stock.shelf(site).ledgers.get(part.name)) is None:
        return True
    cover = ledger.newest.cover
    return cover.floor < part.kits.resupply.floor or not set(arms_to_supply(stock, site, part)) <= set(
        cover.arms
    )


def _is_depot_low(stock: Stock) -> bool:
    """Whether it could not stock one more site."""
    held = stock.shelf(DEPOT).usable_by_arm()
    for part in _with_kits(stock):
        assert part.kits
        arms = list(part.arms_by_code)
        enough = (
            part.kits.resupply.floor + resupply.spares(arms)
            if part.kits.resupply
            else 2 * part.kits.largest_need
        )
        if any(held[arm] < enough for arm in arms):
            return True
    return False


def view_shelf(call: Call, trial_id: str, site: str | None, cursor: str | None) -> Page[OnShelf]:
    """The unspent kits at the caller's sites, by site and code."""
    with read_trial(call, trial_id, Action.VIEW_SHELF) as context:
        require_kits(context.trial)
        stock = Stock(context.tx, context.trial)
        kits = stock.on_shelves(chosen_sites(context, site))
        found = first_after(kits, _position, cursor)
    shown = [
        OnShelf(
            **dict(Label.of(kit._replace(status=stock.expiry.status(kit)))),
            site=at,
            usable=stock.expiry.is_usable(kit),
        )
        for kit, at, *_ in found[:PAGE_SIZE]
    ]
    return Page(items=shown, next=cursor_after(found, _position))


def _position(placed: Placed) -> str:
    return f"{placed.site} / {placed.kit.code}"
