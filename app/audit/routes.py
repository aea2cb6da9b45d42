from fastapi.responses import PlainTextResponse, StreamingResponse

from app.audit import export
from app.audit.filters import Actor, Filters, Participant, Since, Until
from app.permissions import Action
from app.web.downloads import file_route, streamed
from app.web.routing import Calling, Routes

routes = Routes("Audit", "/v1/audit")


@routes.get("", Action.READ_SERVICE_LOG, **file_route("jsonl", "csv", "xlsx"))
def export_service_log(
    call: Calling,
    format: export.Format = "jsonl",
    participant: Participant = None,
    actor: Actor = None,
    since: Since = None,
    until: Until = None,
) -> StreamingResponse:
    """The service log: accounts, grants, new trials and refusals that concern no trial."""
    return streamed(export.export_service_log(call, format, Filters.parse(participant, actor, since, until)))


@routes.get("/checkpoint", Action.READ_SERVICE_LOG, response_class=PlainTextResponse)
def service_checkpoint(call: Calling) -> str:
    """The service log's newest signed checkpoint."""
    return export.service_checkpoint(call)
