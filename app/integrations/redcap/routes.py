import asyncio

from fastapi import Request, Response
from fastapi.routing import APIRoute

from app.core import errors
from app.core.errors import HostNotAllowed, ParticipantConflict, RedcapMismatch, RedcapUnavailable, WrongState
from app.core.names import MAIN
from app.core.pagination import Page
from app.core.validation import Line40, Line100
from app.integrations.redcap import check, reconciliation, settling, setup, triggers
from app.integrations.redcap.check import ConnectionCheck
from app.integrations.redcap.connector import CONNECT, VIEW
from app.integrations.redcap.mapping import NewConnection
from app.integrations.redcap.setup import Connection, QueuedRecord, Status
from app.web.bodies import read_body
from app.web.problems import documented
from app.web.router import Calling, Routes

routes = Routes("REDCap", "/v1/trials/{trial_id}/redcap")


@routes.put("", CONNECT, refuses=[HostNotAllowed, RedcapMismatch, RedcapUnavailable, WrongState])
def connect_redcap(call: Calling, trial_id: str, new: NewConnection) -> Connection:
    """Check the settings against the project, then connect with the caller's rights. Call again to change."""
    return setup.connect(call, trial_id, new)


@routes.get("", VIEW)
def view_redcap(call: Calling, trial_id: str, randomization: Line40 = MAIN) -> Connection:
    """The connection and how it is doing, without the token or the trigger's secret."""
    return setup.view(call, trial_id, randomization)


@routes.delete("", CONNECT)
def disconnect_redcap(call: Calling, trial_id: str, randomization: Line40 = MAIN) -> Connection:
    """Forget the token, the trigger and the queue. Enrollments stay."""
    return setup.disconnect(call, trial_id, randomization)


@routes.post("/check", CONNECT, refuses=[HostNotAllowed, RedcapUnavailable], changes_nothing=True)
async def check_redcap_settings(call: Calling, trial_id: str, new: NewConnection) -> ConnectionCheck:
    """Name each field, choice or group that does not match the design. Nothing is stored."""
    return await check.check_new(call, trial_id, new)


@routes.get("/check", CONNECT, refuses=[RedcapUnavailable])
async def check_redcap(call: Calling, trial_id: str, randomization: Line40 = MAIN) -> ConnectionCheck:
    """Check the stored connection again, as after a change to the project or the design."""
    return await check.check_stored(call, trial_id, randomization)


@routes.post("/trigger", CONNECT)
def replace_redcap_trigger(call: Calling, trial_id: str, randomization: Line40 = MAIN) -> Connection:
    """Give the Data Entry Trigger a new secret path. The old one stops working."""
    return setup.replace_trigger(call, trial_id, randomization)


@routes.post("/poll", CONNECT, status_code=202)
def poll_redcap(call: Calling, trial_id: str, randomization: Line40 = MAIN) -> Connection:
    """Look for ready records now, and retry whatever is waiting."""
    return setup.poll_now(call, trial_id, randomization)


@routes.get("/queue", VIEW)
def list_redcap_queue(
    call: Calling,
    trial_id: str,
    status: Status | None = None,
    record: Line100 | None = None,
    cursor: str | None = None,
    randomization: Line40 = MAIN,
) -> Page[QueuedRecord]:
    """What became of each record, and why. It shows no arm or code."""
    return setup.list_queue(call, trial_id, status, record, cursor, randomization)


@routes.post(
    "/settlements", CONNECT, status_code=202, refuses=[ParticipantConflict, RedcapUnavailable, WrongState]
)
def settle_redcap_record(call: Calling, trial_id: str, settlement: settling.Settlement) -> QueuedRecord:
    """Settle a record that vanished or lost its code: have it written again, or free its id."""
    return settling.settle(call, trial_id, settlement)


@routes.get("/reconciliation", VIEW, refuses=[RedcapUnavailable, WrongState])
async def reconcile_redcap(
    call: Calling, trial_id: str, randomization: Line40 = MAIN
) -> reconciliation.Reconciliation:
    """Compare every record with the enrollments. It is logged, changes nothing, and shows no arm or code."""
    return await reconciliation.reconcile(call, trial_id, randomization)


async def redcap_trigger(request: Request, trial_id: str, secret: str) -> Response:
    """REDCap's Data Entry Trigger: a form with `project_id`, `record`, `instrument` and `username`."""
    store = request.app.state.store
    keys = await asyncio.to_thread(triggers.admit, store, trial_id, secret)
    body = await read_body(request, triggers.MAX_BODY)
    for key in keys:
        await triggers.receive(store, key, body)
    return Response(status_code=204)


_TRIGGER_REFUSALS = (
    errors.NotFound,
    errors.TooLarge,
    errors.InvalidRequest,
    errors.RateLimited,
    errors.OutcomeUnknown,
    errors.DataDamaged,
)
public_routes = [
    APIRoute(
        triggers.PATH,
        redcap_trigger,
        methods=["POST"],
        status_code=204,
        tags=[routes.tag],
        operation_id="redcap_trigger",
        responses=documented(_TRIGGER_REFUSALS),
    )
]
