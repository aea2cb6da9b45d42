from typing import Literal

from fastapi.responses import StreamingResponse

from app.core.errors import InvalidList, UnknownSite, WrongState
from app.core.pagination import Page
from app.core.permissions import Action
from app.kits import supply, upload, views
from app.kits.stock import Kit
from app.kits.tables import Status
from app.web.downloads import file_route, streamed
from app.web.router import Calling, Routes
from app.web.uploads import UPLOAD_ROUTE, Uploaded

routes = Routes("Kits", "/v1/trials/{trial_id}/kits")
KITS = Action.MANAGE_KITS


@routes.post("", KITS, status_code=201, refuses=[WrongState])
def generate_kits(call: Calling, trial_id: str, new: supply.NewKits) -> Page[Kit]:
    """Add kits with random codes to the depot."""
    return supply.generate(call, trial_id, new)


@routes.post("/uploads", KITS, status_code=201, refuses=[WrongState, InvalidList], openapi_extra=UPLOAD_ROUTE)
def upload_kits(
    call: Calling, trial_id: str, file: Uploaded, kit_column: str | None = None, arm_column: str | None = None
) -> upload.UploadedKits:
    """Add kits from a table of codes and arms to the depot. Codes that give the arm away are refused."""
    return upload.upload_kits(call, trial_id, file, kit_column, arm_column)


@routes.post("/shipments", KITS, status_code=201, refuses=[WrongState, UnknownSite])
def ship_kits(call: Calling, trial_id: str, shipment: supply.Shipment) -> Page[Kit]:
    """Put kits on a site's shelf. They can be dispensed at once, so record this when they have arrived."""
    return supply.ship(call, trial_id, shipment)


@routes.post("/marks", KITS, status_code=201, refuses=[WrongState])
def mark_kits(call: Calling, trial_id: str, marking: supply.Marking) -> Page[Kit]:
    """Mark available kits as damaged or expired, for good."""
    return supply.mark(call, trial_id, marking)


@routes.get("", KITS, refuses=[WrongState, UnknownSite])
def list_kits(
    call: Calling,
    trial_id: str,
    site: str | None = None,
    status: Status | None = None,
    cursor: str | None = None,
) -> Page[Kit]:
    """The kits at the caller's sites, with their arms."""
    return views.list_kits(call, trial_id, site, status, cursor)


@routes.get("/stock", KITS, refuses=[WrongState])
def view_stock(call: Calling, trial_id: str) -> Page[views.Holding]:
    """How many kits of each arm the depot and each site hold."""
    return views.holdings(call, trial_id)


@routes.get("/export", KITS, refuses=[WrongState], **file_route("csv", "xlsx"))
def export_kits(call: Calling, trial_id: str, format: Literal["csv", "xlsx"] = "csv") -> StreamingResponse:
    """The kit list as a file, for labelling."""
    return streamed(views.export_kits(call, trial_id, format))
