"""All of the console's routes."""

from pathlib import Path

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Match, Mount
from starlette.staticfiles import StaticFiles

from app.console import (
    accounts,
    admin,
    emergency,
    enrollment,
    integrations,
    invitations,
    kits,
    logs,
    overview,
    participants,
    reports,
    running,
    shelves,
)
from app.console.context import PageContext
from app.console.design import amend
from app.console.design import form as design_form
from app.console.kept_forms import INTERRUPTED
from app.console.pages import RESUME, Pages, refusal_page
from app.core.errors import NotFound
from app.core.permissions import Action

JOURNEYS = (
    accounts,
    enrollment,
    participants,
    emergency,
    design_form,
    amend,
    overview,
    running,
    kits,
    shelves,
    reports,
    integrations,
    logs,
    admin,
    invitations,
)
PAGES = Pages()
PAGES += (page for journey in JOURNEYS for page in journey.pages)


@PAGES.get(RESUME, Action.IDENTIFY)
async def resume(context: PageContext) -> Response:
    """The form that a session's end interrupted, as it was typed."""
    if kept := await run_in_threadpool(INTERRUPTED.open, context, context.query("of")):
        scope = {**context.request.scope, "path": kept.path, "method": "POST"}
        for page in PAGES:
            match, found = page.matches(scope)
            if match is Match.FULL:
                return INTERRUPTED.forget(
                    context, await page.show_typed(Request({**scope, **found}), kept.typed)
                )
    return context.redirect("/", "What was typed is no longer kept. Fill the form in again.", "info")


CONSOLE_ROUTES: list[BaseRoute] = [
    *PAGES,
    Mount("/static", StaticFiles(directory=Path(__file__).with_name("static"))),
]


def no_such_page(request: Request) -> Response:
    return refusal_page(PageContext(request, request.app.state.store), NotFound("There is no such page."))
