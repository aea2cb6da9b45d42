from typing import Annotated

from fastapi import Depends, Query, Request

from app.core.errors import InvalidList, WrongState
from app.core.permissions import Action
from app.core.validation import Reason
from app.planning.lists.allocations import ColumnChoice
from app.planning.lists.imported import ListReport
from app.trials import imports
from app.web.router import Calling, Routes
from app.web.uploads import UPLOAD_ROUTE, Uploaded

routes = Routes("Trials", "/v1/trials/{trial_id}/list")

OPTIONS = {"refuses": [WrongState, InvalidList], "openapi_extra": UPLOAD_ROUTE, "query_suffix": "_column"}


async def _choice(
    request: Request,
    arm_column: Annotated[
        str | None, Query(description="A factor's is named likewise: `risk_column`.")
    ] = None,
    site_column: str | None = None,
    code_column: Annotated[str | None, Query(description="With it, each slot keeps its own code.")] = None,
) -> ColumnChoice:
    named = {
        name.removesuffix("_column"): value
        for name, value in request.query_params.items()
        if name.endswith("_column")
    }
    factors = {name: value for name, value in named.items() if name not in ("arm", "site", "code")}
    return ColumnChoice(arm_column, site_column, code_column, factors)


Chosen = Annotated[ColumnChoice, Depends(_choice)]


@routes.put("", Action.IMPORT_LIST, **OPTIONS)
def upload_list(call: Calling, trial_id: str, file: Uploaded, choice: Chosen) -> ListReport:
    """Give a draft its list, in place of any earlier one. A stratum's rows are used in file order."""
    return imports.upload_list(call, trial_id, file, choice)


@routes.post("", Action.IMPORT_LIST, status_code=201, **OPTIONS)
def extend_list(
    call: Calling, trial_id: str, file: Uploaded, choice: Chosen, reason: Annotated[Reason, Query()]
) -> ListReport:
    """Extend a sealed trial's imported lists with a file of new rows only."""
    return imports.extend_list(call, trial_id, file, choice, reason)
