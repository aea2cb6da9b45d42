"""What site staff see of the kits: their shelves, and the parcels on their way. No page here has an arm."""

from typing import get_args

from starlette.responses import Response

from app.console.context import PageContext
from app.console.enrollment import supply_of
from app.console.forms import FieldErrors
from app.console.inputs import one_of, typed_codes
from app.console.pages import Pages
from app.core.permissions import Action
from app.supply import parcels, status

pages = Pages("/trials/{trial_id}/shelf")


@pages.get("", Action.VIEW_SHELF)
def shelf(context: PageContext) -> Response:
    site = context.query("site") or None
    on_their_way = parcels.list_orders(context.call, context.trial.id, site, "in_transit", None)
    page = status.view_shelf(context.call, context.trial.id, site, context.query("cursor"))
    return context.render("running/shelf.html", orders=on_their_way, page=page, supply=supply_of(context))


@pages.get("/orders", Action.VIEW_SHELF)
def orders(context: PageContext) -> Response:
    chosen: tuple[parcels.OrderStatus, ...] = get_args(parcels.OrderStatus)
    page = parcels.list_orders(
        context.call,
        context.trial.id,
        context.query("site") or None,
        one_of(context, "status", chosen),
        context.query("cursor"),
    )
    return context.render("running/orders.html", page=page, statuses=chosen)


@pages.get("/orders/{order_id}", Action.VIEW_SHELF)
def packing_slip(context: PageContext) -> Response:
    order = parcels.view_order(context.call, context.trial.id, context.param("order_id"))
    return context.render("running/order.html", order=order)


@pages.post("/orders/{order_id}", Action.RECEIVE_KITS, again=packing_slip)
def receive(context: PageContext) -> Response:
    order = parcels.view_order(context.call, context.trial.id, context.param("order_id"))
    if not (state := context.text("state")):
        raise FieldErrors({"state": "Choose one."})
    arrival = parcels.Arrival(
        damaged=() if state == "lost" else tuple(typed_codes(context, "damaged")),
        missing=tuple(
            [kit.code for kit in order.kits] if state == "lost" else typed_codes(context, "missing")
        ),
        quarantine=state == "doubtful",
    )
    parcels.receive(context.call, context.trial.id, order.id, arrival)
    return context.redirect(f"{context.home}/shelf", f"The order {order.id} is confirmed.")
