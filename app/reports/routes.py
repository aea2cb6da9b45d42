from typing import Literal

from fastapi.responses import StreamingResponse

from app.audit import self_check
from app.core.errors import WrongState
from app.core.pagination import Page
from app.core.permissions import Action
from app.design.statement import Version
from app.reports import balance, export, odm, release, summaries
from app.web.downloads import file_route, streamed
from app.web.router import Calling, Routes

routes = Routes("Reports", "/v1/trials/{trial_id}")


@routes.get("/export", Action.EXPORT, **file_route("csv", "xlsx", "xml"))
def export_enrollments(
    call: Calling, trial_id: str, format: Literal["csv", "xlsx", "odm"] = "csv"
) -> StreamingResponse:
    """The enrollments at the caller's sites, as entered and corrected. Arms are for those who see them.

    `odm` is CDISC ODM 1.3.2, which also says who recorded each one.
    """
    if format == "odm":
        return streamed(odm.export_odm(call, trial_id))
    return streamed(export.export_table(call, trial_id, format))


@routes.get("/release", Action.READ_RELEASE, refuses=[WrongState], **file_route("jsonl"))
def download_release(call: Calling, trial_id: str) -> StreamingResponse:
    """A released trial's design, seed, slots and outcomes, for `sealedlot verify --release`."""
    return streamed(release.bundle(call, trial_id))


@routes.get("/reports/recruitment", Action.RECRUITMENT)
def report_recruitment(call: Calling, trial_id: str) -> Page[summaries.Recruited]:
    """Enrollments by site and month, at the caller's sites."""
    return summaries.recruitment(call, trial_id)


@routes.get("/reports/balance", Action.BALANCE)
def report_balance(
    call: Calling, trial_id: str, period: int | None = None, randomization: str | None = None
) -> Page[balance.Margin]:
    """Each arm's count in the trial, by site, by factor and by period. Or all of that in one `period`.

    Where arms came and went or are optional, each is also counted beside its own concurrent controls.
    """
    return balance.balance(call, trial_id, period, randomization)


@routes.get("/reports/methods", Action.METHODS)
def report_methods(call: Calling, trial_id: str, version: Version = "protocol") -> summaries.Methods:
    """Paragraphs for a protocol (SPIRIT), without block sizes, or a final report (CONSORT), with them."""
    return summaries.methods(call, trial_id, version)


@routes.post("/release/verification", Action.READ_RELEASE, refuses=[WrongState], changes_nothing=True)
def verify_release(call: Calling, trial_id: str, kept: self_check.KeptCheckpoint) -> self_check.Verdict:
    """The service's check of its own release.

    Only `sealedlot verify --release` is independent of the service.
    """
    return release.verify(call, trial_id, kept)
