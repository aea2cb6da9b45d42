"""All of the console's routes."""

from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Mount
from starlette.staticfiles import StaticFiles

from app.console import (
    accounts,
    admin,
    emergency,
    enrollment,
    integrations,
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
from app.console.pages import refusal_page
from app.core.errors import NotFound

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
)
PAGES = [page for journey in JOURNEYS for page in journey.pages]
CONSOLE_ROUTES: list[BaseRoute] = [
    *PAGES,
    Mount("/static", StaticFiles(directory=Path(__file__).with_name("static"))),
]


def no_such_page(request: Request) -> Response:
    return refusal_page(PageContext(request, request.app.state.store), NotFound("There is no such page."))
