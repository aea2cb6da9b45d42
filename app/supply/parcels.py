"""Sending kits to a site, and confirming that they have arrived. An order shows no arm to anyone."""

from collections import defaultdict
from typing import Literal, Self

from pydantic import BaseModel, Field, model_validator
from sqlalchemy import select

from app.core.context import Call
from app.core.errors import InvalidRequest, KitsUnavailable, NotFound, WrongState
from app.core.pagination import PAGE_SIZE, Page, bad_cursor, page_of, read_cursor
from app.core.permissions import Action
from app.core.text import fold, quoted
from app.core.validation import Flag, InvalidField, Line40, Model, omitted
from app.enrollment.restocking import arms_to_supply, resupplied
from app.kits import orders
from app.kits.kit import DEPOT, Kit
from app.kits.resupply import Cover
from app.kits.spent import Placed
from app.kits.stock import Stock
from app.kits.tables import OrderRow, Status, kit_orders
from app.proof.events.kits import KitsMarked, KitsReceived, KitsShipped
from app.supply.handling import (
    MAX_AT_SITE,
    Codes,
    Counts,
    KitPage,
    by_arm,
    chosen_sites,
    handling_kits,
    idempotent_with_kits,
    kit_page,
    locate,
    settle,
)
from app.trials.trial import Change, TrialContext, idempotent_in_trial, read_trial

OrderStatus = Literal["in_transit", "received"]


class NewOrder(Model):
    """Named kits, from the depot or another site; or a number of each arm from the depot.

    With neither, it is a site's first order under `resupply`.
    """

    site: Line40
    kits: Codes | None = None
    counts: Counts | None = None

    @model_validator(mode="after")
    def _one_or_the_other(self) -> Self:
        if self.kits is not None and self.counts is not None:
            raise InvalidField("Give either `kits` or `counts`", code="not_allowed", path=("kits",))
        return self


class Arrival(Model):
    """What was wrong with a parcel, if anything."""

    damaged: tuple[Line40, ...] = Field((), max_length=MAX_AT_SITE)
    missing: tuple[Line40, ...] = Field((), max_length=MAX_AT_SITE)
    quarantine: Flag = Field(False, description="The rest cannot be used until a pharmacist says so.")


class Label(BaseModel):
    """A kit as site staff see it."""

    code: str
    lot: str | None
    expires: str | None
    status: Status

    @classmethod
    def of(cls, kit: Kit) -> Self:
        return cls(code=kit.code, lot=kit.lot or None, expires=kit.expires or None, status=kit.status)


class Order(BaseModel):
    """It is also the packing slip."""

    id: str
    site: str
    status: OrderStatus
    count: int
    ordered_at: str
    ordered_by: str | None = Field(description="Null for one that the service raised.")
    received_at: str | None = omitted("When the site confirmed it.")
    received_by: str | None = omitted("Who did.")
    kits: list[Label] = Field(description="Each with its status on arrival, once there is one.")


def _view(context: TrialContext, row: OrderRow) -> Order:
    kits = [Label.of(kit) for kit in orders.kits_of(context.tx, row)]
    status = "received" if row["received_at"] else "in_transit"
    return Order.model_validate({**row, "status": status, "count": len(kits), "kits": kits})


def _still_covered(change: Change, reply: Order | tuple[Order, bool]) -> None:
    change.permit.at((reply[0] if isinstance(reply, tuple) else reply).site)


# Sending


@idempotent_in_trial(Action.MANAGE_KITS, _still_covered)
def order(call: Call, trial_id: str, new: NewOrder) -> Order:
    with handling_kits(call, trial_id, at_depot=True) as (change, stock):
        return _view(change, _send(change, stock, new))


def _send(change: Change, stock: Stock, new: NewOrder) -> OrderRow:
    site = change.trial.design.site(new.site)
    if new.kits or new.counts:
        kits = _chosen(change, stock, new, site)
        if here := [placed.kit.code for placed in kits if placed.site == site]:
            raise WrongState(f"The kit {quoted(here[0])} is at that site already.", field="kits")
        return orders.send(stock, change.log, change.permit.actor, site, kits)
    return send_first_order(change, stock, site)


def send_first_order(change: Change, stock: Stock, site: str) -> OrderRow:
    covers = {}
    for part in resupplied(change.trial):
        assert part.kits and part.kits.resupply
        covers[part.name] = Cover(arms=arms_to_supply(stock, site, part), floor=part.kits.resupply.floor)
    if not covers:
        raise InvalidRequest(
            "This design has no `resupply`, so give either `kits` or `counts`.", field="kits"
        )
    return orders.send_first(stock, change.log, change.permit.actor, site, covers)


def _chosen(change: Change, stock: Stock, new: NewOrder, site: str) -> list[Placed]:
    if new.kits:
        kits = locate(change, stock, new.kits, "available")
        if old := [placed.kit.code for placed in kits if not stock.expiry.is_in_date(placed.kit)]:
            raise KitsUnavailable(
                f"The kit {quoted(old[0])} is expired, or too near its expiry.", field="kits"
            )
    else:
        counts = by_arm(change.trial, new.counts or {})
        orders.require_at_depot(stock, counts)
        kits = stock.draw(DEPOT, counts)
    if len(stock.shelf(site).kits) + sum(1 for placed in kits if placed.site != site) > MAX_AT_SITE:
        raise InvalidRequest(f"A site can hold {MAX_AT_SITE:,} kits at most.")
    return kits


@idempotent_with_kits
def ship(call: Call, trial_id: str, new: NewOrder) -> KitPage:
    """An order and its receipt in one."""
    with handling_kits(call, trial_id, at_depot=True) as (change, stock):
        site = change.trial.design.site(new.site)
        if not (new.kits or new.counts):
            return kit_page(stock, stock_up(change, stock, site))
        kits = _chosen(change, stock, new, site)
        return kit_page(stock, put_on_shelf(change, stock, site, kits))


def put_on_shelf(change: Change, stock: Stock, site: str, kits: list[Placed]) -> list[Placed]:
    entry = change.record(KitsShipped(site=site, count=len(kits)), orders.codes_as_note(kits), unblinds=True)
    return stock.move(kits, entry.seq, site, order="shipped")


def stock_up(change: Change, stock: Stock, site: str) -> list[Placed]:
    """A first order that has arrived already."""
    return _receive(change, stock, send_first_order(change, stock, site), Arrival())


# Receiving


@idempotent_in_trial(Action.RECEIVE_KITS, _still_covered)
def receive(call: Call, trial_id: str, order_id: str, arrival: Arrival) -> tuple[Order, bool]:
    """Also says whether it is new. The same confirmation again records nothing."""
    with handling_kits(call, trial_id, Action.RECEIVE_KITS) as (change, stock):
        row = _find(change, order_id)
        change.permit = change.permit.at(row["site"])
        if is_new := row["received_at"] is None:
            _receive(change, stock, row, arrival)
            change.tx.update(kit_orders, [row])
        elif _as_arrived(change, row, arrival) != orders.kits_of(change.tx, row):
            raise WrongState(
                f"{row['received_by']} has confirmed this order already, with other details. "
                "Tell the pharmacist of any kit that is damaged or missing."
            )
        return _view(change, row), is_new


def _as_arrived(context: TrialContext, row: OrderRow, arrival: Arrival) -> list[Kit]:
    """The order's kits, each with the status that this confirmation gives it."""
    kits = {fold(kit.code): kit for kit in orders.kits_of(context.tx, row)}
    statuses: dict[str, Status] = {}
    named: dict[Status, tuple[str, ...]] = {"damaged": arrival.damaged, "missing": arrival.missing}
    for status, codes in named.items():
        for code in codes:
            if fold(code) not in kits:
                raise InvalidRequest(f"The kit {quoted(code)} is not in this order.", field=status)
            if statuses.setdefault(fold(code), status) != status:
                raise InvalidRequest(
                    f"The kit {quoted(code)} is named as both damaged and missing.", field=status
                )
    rest: Status = "quarantined" if arrival.quarantine else "available"
    return [kit._replace(status=statuses.get(code, rest)) for code, kit in kits.items()]


def _receive(change: Change, stock: Stock, row: OrderRow, arrival: Arrival) -> list[Placed]:
    """Changes the row, which the caller stores."""
    site = row["site"]
    arrived = _as_arrived(change, row, arrival)
    by_status: dict[Status, list[Placed]] = defaultdict(list)
    for kit in arrived:
        # One may have been handed out, or written off, before the parcel was confirmed.
        if (held := stock.shelf(site).find(kit.code)) and held.status == "in_transit":
            by_status[kit.status].append(Placed(held, site))
    status: Status = "quarantined" if arrival.quarantine else "available"
    sound = by_status.pop(status, [])
    entry = change.record(
        KitsReceived(site=site, order=row["id"], count=len(sound), quarantined=arrival.quarantine)
    )
    for fault, kits in sorted(by_status.items()):
        marked = change.record(
            KitsMarked(status=fault, count=len(kits)),
            f"On arrival.\n{orders.codes_as_note(kits)}",
            unblinds=True,
        )
        stock.spend(kits, fault, marked.seq)
    for ledger in stock.to_change(site).ledgers.values():
        ledger.note_arrival(row["id"])
    row["received_at"] = entry.time
    row["received_by"] = change.permit.caller.name
    row["sealed"] = orders.encrypt_kits(change.tx, change.trial.id, row["id"], arrived)
    return stock.move(sound, entry.seq, status=status)


# Looking


def _find(context: TrialContext, order_id: str) -> OrderRow:
    row = context.tx.one(kit_orders, trial=context.trial.id, id=order_id.strip().upper())
    if row is None or not context.permit.covers(row["site"]):
        raise NotFound("No order for your sites has that id.")
    return row


def view_order(call: Call, trial_id: str, order_id: str) -> Order:
    with read_trial(call, trial_id, Action.VIEW_SHELF) as context:
        return _view(context, _find(context, order_id))


def list_orders(
    call: Call, trial_id: str, site: str | None, status: OrderStatus | None, cursor: str | None
) -> Page[Order]:
    """Oldest first."""
    with handling_kits(call, trial_id, Action.VIEW_SHELF) as (change, stock):
        settle(change, stock)
        columns = kit_orders.c
        query = select(kit_orders).where(
            columns.trial == trial_id, columns.site.in_(chosen_sites(change, site))
        )
        if status:
            query = query.where(
                columns.received_at.is_(None) if status == "in_transit" else columns.received_at.is_not(None)
            )
        if cursor:
            if (last := change.tx.one(kit_orders, trial=trial_id, id=read_cursor(cursor))) is None:
                raise bad_cursor()
            query = query.where(columns.seq > last["seq"])
        rows = change.tx.select(kit_orders, query.order_by(columns.seq).limit(PAGE_SIZE + 1))
        return page_of([_view(change, row) for row in rows], lambda shown: shown.id)
