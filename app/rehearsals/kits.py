"""Made-up kits, so that a trial for practice can enroll at once."""

from collections import Counter

from app.kits import resupply
from app.kits.kit import DEPOT
from app.kits.stock import Stock
from app.supply.depot import add_to_depot, with_random_codes
from app.supply.parcels import put_on_shelf, stock_up
from app.trials.trial import Change

SPARE_AT_A_SITE = 20
SPARE_AT_THE_DEPOT = 100
MOST_AT_SITES = 5000


def stock_every_site(change: Change) -> None:
    """In a very large design, only the first sites."""
    shipped: Counter[str] = Counter()
    ordered: Counter[str] = Counter()
    for part in change.trial.design.parts.values():
        arms = list(part.arms_by_code)
        if part.kits and part.kits.resupply:
            ordered.update(dict.fromkeys(arms, part.kits.resupply.floor + resupply.spares(arms)))
        elif part.kits:
            shipped.update(dict.fromkeys(arms, part.kits.largest_need + SPARE_AT_A_SITE))
    if not (at_a_site := shipped + ordered):
        return
    sites = list(change.trial.design.sites_by_code)[: max(1, MOST_AT_SITES // at_a_site.total())]
    wanted = Counter({arm: count * len(sites) + SPARE_AT_THE_DEPOT for arm, count in at_a_site.items()})
    stock = Stock(change.tx, change.trial)
    add_to_depot(change, stock, with_random_codes(wanted.elements(), set(), lot="PRACTICE"))
    for site in sites:
        if shipped:
            put_on_shelf(change, stock, site, stock.draw(DEPOT, shipped))
        if ordered:
            stock_up(change, stock, site)
    stock.save()
