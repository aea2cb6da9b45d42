from fastapi.responses import PlainTextResponse, StreamingResponse

from app.audit import entries, export, self_check
from app.audit.filters import Actor, EventKind, Filters, Participant, Since, Until
from app.core.permissions import Action
from app.web.downloads import file_route, streamed
from app.web.router import Calling, Routes

routes = Routes("Audit", "/v1/audit")


@routes.get("", Action.READ_SERVICE_LOG, **file_route("jsonl", "csv", "xlsx"))
def export_service_log(
    call: Calling,
    format: export.Format = "jsonl",
    participant: Participant = None,
    actor: Actor = None,
    since: Since = None,
    until: Until = None,
    event: EventKind = None,
) -> StreamingResponse:
    """The service log: accounts, grants, new trials and refusals that concern no trial."""
    filters = Filters.parse(participant, actor, since, until, event)
    return streamed(export.export_log(export.service_log(call), format, filters))


@routes.get("/entries", Action.READ_SERVICE_LOG)
def browse_service_log(
    call: Calling,
    actor: Actor = None,
    since: Since = None,
    until: Until = None,
    event: EventKind = None,
    cursor: str | None = None,
) -> entries.LogPage:
    """The service log as sentences, newest first."""
    return entries.browse(export.service_log(call), Filters.parse(None, actor, since, until, event), cursor)


@routes.post("/verification", Action.READ_SERVICE_LOG, changes_nothing=True)
def verify_service_log(call: Calling, kept: self_check.KeptCheckpoint) -> self_check.Verdict:
    """The service's check of its own log. Only `sealedlot verify` is independent of the service."""
    return self_check.verify(export.service_log(call), kept)


@routes.get("/checkpoint", Action.READ_SERVICE_LOG, response_class=PlainTextResponse)
def service_checkpoint(call: Calling) -> str:
    """The service log's newest signed checkpoint."""
    return export.service_checkpoint(call)
