"""All of the console's routes."""

from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Mount
from starlette.staticfiles import StaticFiles

from app.console import accounts, admin, auditing, designing, enrolling, investigating, running
from app.console.asking import Ask
from app.console.pages import refusal_page
from app.refusals import NotFound

JOURNEYS = (accounts, enrolling, investigating, designing, running, auditing, admin)
PAGES = [page for journey in JOURNEYS for page in journey.pages]
CONSOLE_ROUTES: list[BaseRoute] = [
    *PAGES,
    Mount("/static", StaticFiles(directory=Path(__file__).with_name("static"))),
]


def no_such_page(request: Request) -> Response:
    return refusal_page(Ask(request, request.app.state.store), NotFound("There is no such page."))
