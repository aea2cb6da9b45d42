"""Raising a site's orders. Which arms it needs depends on its participants, so this lies above the kits."""

from collections.abc import Iterator
from typing import NamedTuple

from app.audit.log import Log
from app.design.design import Part
from app.enrollment.stored import at_sites
from app.kits import orders
from app.kits.resupply import Cover
from app.kits.stock import Stock
from app.trials.trial import RUNNING, State, Trial


class DueOrder(NamedTuple):
    part: Part
    size: int
    cover: Cover


def resupplied(trial: Trial) -> list[Part]:
    """The randomizations that have `resupply`."""
    return [part for part in trial.design.parts.values() if part.kits and part.kits.resupply]


def arms_to_supply(stock: Stock, site: str, part: Part) -> list[str]:
    """Those that the site offers, and any other that someone with a visit to come could have."""
    arms = set(part.arms_on_offer(site))
    known = stock.trial.arms_of(part.name)
    if arms != known.keys():
        arms.update(*_possible_at_visits(stock, site, part))
    return [arm for arm in known if arm in arms]


def _possible_at_visits(stock: Stock, site: str, part: Part) -> Iterator[list[str]]:
    """For each participant who has a visit to come, the arms that they could have."""
    if not (part.kits and part.kits.visits):
        return
    for enrollment in at_sites(stock.tx, stock.trial, [site]):
        is_followed = enrollment.record.randomization == part.name and not enrollment.superseded
        has_visit_left = any(enrollment.visit(visit.name) is None for visit in part.kits.visits)
        if is_followed and has_visit_left and "withdrawn" not in enrollment.now.flags:
            yield enrollment.possible_arms(stock.tx, stock.trial)


def needs_kits(stock: Stock, site: str, part: Part) -> bool:
    """Whether the site may yet enroll, or has a visit to come."""
    trial = stock.trial
    if trial.state in RUNNING and site not in trial.inactive_sites:
        return True
    return trial.state is not State.RELEASED and any(_possible_at_visits(stock, site, part))


def due_orders(stock: Stock, site: str) -> Iterator[DueOrder]:
    for part in resupplied(stock.trial):
        assert part.kits and part.kits.resupply
        ledger = stock.shelf(site).ledgers.get(part.name)
        if ledger and (size := ledger.kits_to_replace(part.kits)) and needs_kits(stock, site, part):
            # Only a first order can add an arm or raise the floor.
            last = ledger.newest.cover
            arms = [arm for arm in arms_to_supply(stock, site, part) if arm in last.arms]
            if arms:
                yield DueOrder(part, size, Cover(arms=arms, floor=min(last.floor, part.kits.resupply.floor)))


def raise_due_orders(stock: Stock, log: Log, site: str) -> None:
    """Call this whenever kits may have left a site. An order that the depot cannot fill waits."""
    for part, size, cover in due_orders(stock, site):
        if not orders.why_order_waits(stock, size, cover.arms):
            orders.send_replacements(stock, log, site, part, size, cover)
