"""What the pharmacist sees of the kits. Each look shows arms, so each is logged."""

import heapq
import itertools
import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, Field

from app.audit.tables import entries
from app.core.context import Call
from app.core.errors import NotFound
from app.core.pagination import PAGE_SIZE, Page, bad_cursor, cursor_after, read_cursor
from app.core.text import quoted
from app.core.validation import omitted
from app.enrollment.stored import entries_that_took_back
from app.kits.kit import DEPOT, Kit
from app.kits.spent import Placed
from app.kits.stock import Stock
from app.kits.tables import Status
from app.proof.events import sentence
from app.proof.events.kits import KitsViewed
from app.supply.handling import KitView, chosen_sites, handling_kits, kit_view, places_of, settle
from app.supply.status import short_in
from app.trials.trial import Change


class Holding(BaseModel):
    site: str | None = Field(description="Null for the depot.")
    available: dict[str, int] = Field(description="Those that can be given, by the arm's code.")
    can_enroll: bool | None = Field(description="Whether the site holds its reserve of every arm.")
    in_transit: int | None = omitted("How many are on their way.")
    quarantined: int | None = omitted("How many are in quarantine.")
    too_old: int | None = omitted("How many are expired, or too near that to be given.")


class KitEvent(BaseModel):
    time: str
    by: str
    event: str = Field(description="Its name in the log.")
    what: str = Field(description="The log's sentence, whose counts are of all the kits that it concerns.")
    site: str | None = Field(description="The site that the entry names, if any.")
    expires: str | None = Field(description="The kit's date from then on.")


class KitHistory(KitView):
    history: list[KitEvent] = Field(description="Oldest first. Format 1 kept only how a kit was spent.")


def holdings(call: Call, trial_id: str) -> Page[Holding]:
    with handling_kits(call, trial_id) as (change, stock):
        change.record(KitsViewed())
        settle(change, stock)
        stock.read_ahead(places_of(change))
        return Page(items=[_holding(stock, site) for site in places_of(change)], next=None)


def _holding(stock: Stock, site: str) -> Holding:
    shelf = stock.shelf(site)
    usable = shelf.usable_by_arm()
    statuses = Counter(kit.status for kit in shelf)
    return Holding(
        site=site or None,
        available={code: usable[code] for code in stock.trial.arms_with_kits},
        can_enroll=not short_in(stock, site) if site else None,
        in_transit=statuses["in_transit"] or None,
        quarantined=statuses["quarantined"] or None,
        too_old=statuses["available"] - usable.total() or None,
    )


def list_kits(
    call: Call, trial_id: str, site: str | None, status: Status | None, cursor: str | None
) -> Page[KitView]:
    """The unspent kits by code, and then the others as they were spent. Within a page, all are by code."""
    with handling_kits(call, trial_id) as (change, stock):
        change.record(KitsViewed())
        places = chosen_sites(change, site) if site else places_of(change)
        if site == DEPOT:
            places = [place for place in places if place == DEPOT]
        found = list(itertools.islice(_after(stock, places, status, _position_in(cursor)), PAGE_SIZE + 1))
        following = cursor_after(found, lambda placed: json.dumps(_position(placed)))
        shown = sorted((kit_view(stock, placed) for placed in found[:PAGE_SIZE]), key=lambda view: view.code)
    return Page(items=shown, next=following)


Position = tuple[int, str, str]


def _position(placed: Placed) -> Position:
    return (placed.spent_by, placed.site, placed.kit.code) if placed.spent_by else (0, "", placed.kit.code)


def _position_in(cursor: str | None) -> Position:
    try:
        seq, site, code = json.loads(read_cursor(cursor) or '[0, "", ""]')
        return min(int(seq), 2**62), str(site), str(code)
    except (ValueError, TypeError, OverflowError):
        raise bad_cursor() from None


def _after(stock: Stock, places: list[str], status: Status | None, last: Position) -> Iterator[Placed]:
    seq, _, code = last
    if seq == 0:
        stock.read_ahead(places)
        unspent = (
            (kit, site)
            for site in places
            for kit in stock.shelf(site)
            if kit.code > code and (status is None or status == stock.expiry.status(kit))
        )
        yield from (Placed(*pair) for pair in heapq.nsmallest(PAGE_SIZE + 1, unspent))
    yield from (placed for placed in stock.spent.in_order(seq, places, status) if _position(placed) > last)


def kit_history(call: Call, trial_id: str, code: str) -> KitHistory:
    with handling_kits(call, trial_id) as (change, stock):
        if (placed := stock.find(code, places_of(change))) is None:
            raise NotFound(f"No kit at your sites has the code {quoted(code)}.", field="code")
        change.record(KitsViewed())
        dates = dict(_entries_about(stock, placed))
        rows = sorted(
            change.tx.find(entries, log=change.log.name, seq=list(dates)), key=lambda row: row["seq"]
        )
        history = [_event(change, json.loads(row["line"]), dates[row["seq"]]) for row in rows]
        return KitHistory(**dict(kit_view(stock, placed)), history=history)


def _entries_about(stock: Stock, placed: Placed) -> Iterator[tuple[int, str]]:
    """Each log entry that concerns a kit, with the kit's date after it."""
    kit: Kit | None = placed.kit
    if placed.spent_by:
        later = (row["seq"] for row in stock.spent.mentions(placed.kit.code) if row["seq"] > placed.spent_by)
        ended = entries_that_took_back(stock.tx, stock.trial, placed.kit.code)
        yield from ((seq, placed.kit.expires) for seq in [placed.spent_by, *later, *ended])
    while kit and kit.last_move:
        yield kit.last_move, kit.expires
        kit = next(
            (before for before in stock.moved_by(kit.last_move) if before.code == placed.kit.code), None
        )


def _event(change: Change, entry: dict[str, Any], expires: str) -> KitEvent:
    """A site's pharmacist is not told of other sites."""
    site = entry["data"].get("site")
    is_covered = site is None or change.permit.covers(site)
    return KitEvent(
        time=entry["time"],
        by=entry["actor"]["name"] if is_covered else "",
        event=entry["event"],
        what=sentence(entry) if is_covered else "At another site.",
        site=site if is_covered else None,
        expires=expires or None,
    )
