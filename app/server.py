"""The HTTP application."""

import asyncio
import gc
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from app import __version__
from app.access.gate import TokenGate
from app.audit import routes as audit
from app.console.site import CONSOLE_ROUTES, no_such_page
from app.core.errors import MethodNotAllowed, NotFound, Refusal
from app.core.settings import read_settings
from app.enrollment import routes as enrollment
from app.integrations.background import run_jobs
from app.integrations.mail import sender as mail_sender
from app.integrations.redcap import routes as redcap
from app.integrations.redcap import worker as redcap_worker
from app.integrations.timestamps import stamper
from app.integrations.webhooks import routes as webhooks
from app.integrations.webhooks import sender
from app.operations import reading_ahead, rounds
from app.operations.routes import add_public_routes
from app.operations.startup import open_store
from app.people import routes as access
from app.rehearsals import routes as rehearsals
from app.reports import routes as reports
from app.storage.store import Store
from app.supply import routes as supply
from app.trials import routes as trials
from app.web.metrics import Metrics
from app.web.problems import problem_response
from app.web.reference import openapi_document
from app.web.shortcut import Shortcut
from app.web.telemetry import Observer, configure_logging, log_lines

# Enrollment comes first, since routes are tried in order.
ROUTES = [
    *enrollment.routes,
    *trials.routes,
    *rehearsals.routes,
    *trials.list_routes,
    *trials.running_routes,
    *enrollment.correction_routes,
    *supply.routes,
    *reports.routes,
    *webhooks.routes,
    *redcap.routes,
    *access.routes,
    *audit.routes,
]
JOBS = [sender.JOB, mail_sender.JOB, *redcap_worker.JOBS, rounds.JOB, stamper.JOB, reading_ahead.JOB]


class Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        self.openapi_schema = self.openapi_schema or openapi_document(self)
        return self.openapi_schema


def create_app(store: Store) -> FastAPI:
    """The application closes the store when it stops."""
    app = _application()
    store.database.bound_waits()
    app.state.store = store
    app.state.gate = TokenGate(store)
    return app


def worker_app() -> FastAPI:
    configure_logging()
    app = create_app(open_store(read_settings())[0])
    calm_the_collector()
    return app


def calm_the_collector() -> None:
    """Start-up's objects live for good, and a batch's are gone by its end, so neither need be walked."""
    gc.freeze()
    gc.set_threshold(20_000)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    store = app.state.store
    with log_lines.buffered():
        tasks = [asyncio.create_task(work) for work in (run_jobs(store, JOBS), _report_queue(app))]
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        # A cancelled job's thread may still be in a transaction.
        await asyncio.get_running_loop().shutdown_default_executor()
        store.close()


async def _report_queue(app: FastAPI) -> None:
    """Another worker may be the one that is asked for the metrics."""
    while True:
        await asyncio.sleep(1)
        app.state.metrics.waiting.set(app.state.store.waiting)


def _application() -> FastAPI:
    app = Application(
        title="Sealedlot",
        version=__version__,
        description="Allocation concealment for randomized trials. Errors are RFC 9457 problems.",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        lifespan=_lifespan,
        exception_handlers={Refusal: _refused, HTTPException: _no_route},
        # Traces would carry URLs and error messages, and so participants' ids.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.metrics = metrics = Metrics()
    app.add_middleware(Shortcut, route=next(route for route in ROUTES if route.direct))
    app.add_middleware(Observer, metrics=metrics)
    app.router.routes[:0] = [*ROUTES, *redcap.public_routes]
    add_public_routes(app, metrics)
    app.router.routes += CONSOLE_ROUTES
    return app


async def _refused(request: Request, refusal: Refusal) -> Response:
    return problem_response(refusal, request.scope)


async def _no_route(request: Request, error: HTTPException) -> Response:
    if error.status_code == 404 and "text/html" in request.headers.get("accept", ""):
        return no_such_page(request)
    wrong_method = MethodNotAllowed("This route does not take that method.")
    response = problem_response(
        wrong_method if error.status_code == 405 else NotFound("There is no such route."), request.scope
    )
    response.headers.update(error.headers or {})
    return response


if __name__ == "__main__":
    print(json.dumps(_application().openapi(), indent=1, ensure_ascii=False))
