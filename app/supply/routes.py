from typing import Literal

from fastapi import Response
from fastapi.responses import StreamingResponse

from app.core.errors import InvalidList, KitsUnavailable, UnknownSite, WrongState
from app.core.pagination import Page
from app.core.permissions import Action
from app.core.validation import Line100
from app.kits.tables import Status
from app.supply import depot, exports, marks, parcels, upload, views
from app.supply import status as supply_status
from app.supply.handling import KitPage, KitView
from app.web.downloads import file_route, streamed
from app.web.router import SAFE_TO_REPEAT, Calling, Routes
from app.web.uploads import UPLOAD_ROUTE, Uploaded

routes = Routes("Kits", "/v1/trials/{trial_id}/kits")
KITS = Action.MANAGE_KITS


SENDING = [WrongState, UnknownSite, KitsUnavailable]


@routes.post("", KITS, status_code=201, refuses=[WrongState])
def generate_kits(call: Calling, trial_id: str, new: depot.NewKits) -> KitPage:
    """Add kits with random codes to the depot."""
    return depot.generate(call, trial_id, new)


@routes.post("/uploads", KITS, status_code=201, refuses=[WrongState, InvalidList], openapi_extra=UPLOAD_ROUTE)
def upload_kits(
    call: Calling,
    trial_id: str,
    file: Uploaded,
    kit_column: str | None = None,
    arm_column: str | None = None,
    lot_column: str | None = None,
    expires_column: str | None = None,
    status_column: str | None = None,
) -> upload.UploadedKits:
    """Add kits from a table of codes and arms to the depot. Codes that give the arm away are refused."""
    named = upload.KitColumns(kit_column, arm_column, lot_column, expires_column, status_column)
    return upload.upload_kits(call, trial_id, file, named)


@routes.post("/orders", KITS, status_code=201, refuses=SENDING)
def order_kits(call: Calling, trial_id: str, new: parcels.NewOrder) -> parcels.Order:
    """Pick kits for a site. They are in transit until it confirms them."""
    return parcels.order(call, trial_id, new)


@routes.get("/orders", Action.VIEW_SHELF, refuses=[WrongState, UnknownSite])
def list_orders(
    call: Calling,
    trial_id: str,
    site: str | None = None,
    status: parcels.OrderStatus | None = None,
    cursor: str | None = None,
) -> Page[parcels.Order]:
    """The orders for the caller's sites, oldest first, with no arm."""
    return parcels.list_orders(call, trial_id, site, status, cursor)


@routes.get("/orders/{order_id}", Action.VIEW_SHELF)
def view_order(call: Calling, trial_id: str, order_id: str) -> parcels.Order:
    """An order's packing slip."""
    return parcels.view_order(call, trial_id, order_id)


@routes.post(
    "/orders/{order_id}/receipt",
    Action.RECEIVE_KITS,
    status_code=201,
    responses={200: {"model": parcels.Order, "description": "A repeat: nothing more was recorded"}},
    refuses=[WrongState],
    keyless_advice=SAFE_TO_REPEAT,
)
def receive_order(
    call: Calling, trial_id: str, order_id: str, arrival: parcels.Arrival, response: Response
) -> parcels.Order:
    """Confirm that an order has arrived. For a parcel that is lost, name all of its kits as missing."""
    order, is_new = parcels.receive(call, trial_id, order_id, arrival)
    response.status_code = 201 if is_new else 200
    return order


@routes.post("/shipments", KITS, status_code=201, refuses=SENDING)
def ship_kits(call: Calling, trial_id: str, shipment: parcels.NewOrder) -> KitPage:
    """An order and its receipt in one. The kits can be dispensed at once."""
    return parcels.ship(call, trial_id, shipment)


@routes.post("/marks", KITS, status_code=201, refuses=[WrongState])
def mark_kits(call: Calling, trial_id: str, marking: marks.Marking) -> KitPage:
    """Write kits off, put them in quarantine, or end that."""
    return marks.mark(call, trial_id, marking)


@routes.post("/returns", KITS, status_code=201, refuses=[WrongState])
def return_kits(call: Calling, trial_id: str, returned: marks.Return) -> KitPage:
    """Record that unused kits are back at the depot."""
    return marks.take_back(call, trial_id, returned)


@routes.post("/expiry", KITS, status_code=201, refuses=[WrongState])
def set_expiry(call: Calling, trial_id: str, new: marks.NewExpiry) -> KitPage:
    """Give unspent kits a new expiry date, wherever they are."""
    return marks.set_expiry(call, trial_id, new)


@routes.get("/status", Action.VIEW_TRIAL, refuses=[WrongState])
def view_supply(call: Calling, trial_id: str) -> supply_status.Supply:
    """Which of the caller's sites are low or cannot enroll."""
    return supply_status.view_supply(call, trial_id)


@routes.get("/shelf", Action.VIEW_SHELF, refuses=[WrongState, UnknownSite])
def view_shelf(
    call: Calling, trial_id: str, site: str | None = None, cursor: str | None = None
) -> Page[supply_status.OnShelf]:
    """The codes and dates of the unspent kits at the caller's sites, with no arm."""
    return supply_status.view_shelf(call, trial_id, site, cursor)


@routes.get("/history", KITS, refuses=[WrongState])
def view_kit(call: Calling, trial_id: str, code: Line100) -> views.KitHistory:
    """One kit, and all that has happened to it."""
    return views.kit_history(call, trial_id, code)


@routes.get("", KITS, refuses=[WrongState, UnknownSite])
def list_kits(
    call: Calling,
    trial_id: str,
    site: str | None = None,
    status: Status | None = None,
    cursor: str | None = None,
) -> Page[KitView]:
    """The kits at the caller's sites, with their arms."""
    return views.list_kits(call, trial_id, site, status, cursor)


@routes.get("/stock", KITS, refuses=[WrongState])
def view_stock(call: Calling, trial_id: str) -> Page[views.Holding]:
    """How many kits of each arm the depot and each site hold."""
    return views.holdings(call, trial_id)


@routes.get("/export", KITS, refuses=[WrongState], **file_route("csv", "xlsx"))
def export_kits(call: Calling, trial_id: str, format: Literal["csv", "xlsx"] = "csv") -> StreamingResponse:
    """The kit list as a file, for labelling."""
    return streamed(exports.export_kits(call, trial_id, format))


@routes.get("/accountability", KITS, refuses=[WrongState], **file_route("csv", "xlsx"))
def export_accountability(
    call: Calling, trial_id: str, format: Literal["csv", "xlsx"] = "csv"
) -> StreamingResponse:
    """How many kits have each status, by place, arm and lot."""
    return streamed(exports.export_accountability(call, trial_id, format))
