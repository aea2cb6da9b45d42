"""The operator's view of each request: a log line and metrics, neither of which holds users' values."""

import logging
import os
import random
import sys
import time
import traceback
from contextlib import suppress

import structlog
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, generate_latest
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.core.errors import InternalError
from app.web.problems import problem_response

logger = structlog.get_logger()

HEADERS = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (
        b"content-security-policy",
        b"default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
        b"form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
]


class _AsJson(logging.Handler):
    """Libraries' warnings, without their arguments or tracebacks, which could hold users' values."""

    def emit(self, record: logging.LogRecord) -> None:
        logger.warning("library", source=record.name, message=str(record.msg).partition("\n")[0][:200])


class _Lines:
    """A line that cannot be written, as on a full disk, is lost. It never fails the work itself."""

    def msg(self, line: str) -> None:
        with suppress(OSError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    info = warning = error = msg


def configure_logging() -> None:
    logging.basicConfig(level=logging.WARNING, handlers=[_AsJson()], force=True)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.JSONRenderer(),
        ],
        logger_factory=lambda *_: _Lines(),
        cache_logger_on_first_use=True,
    )


def log_failure(error: BaseException, **context: object) -> None:
    """Where it failed, and never the message or the locals, which could hold an arm."""
    frames = [f"{frame.filename}:{frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)]
    logger.error("failed", kind=type(error).__name__, frames=frames, **context)


class Metrics:
    """Public. A count by route or trial would tell site staff how far a shared list has got."""

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self.requests = Counter(
            "sealedlot_requests", "Requests answered", ["status"], registry=self._registry
        )
        self.seconds = Histogram("sealedlot_request_seconds", "Time to answer", registry=self._registry)
        self.waiting = Gauge("sealedlot_waiting_calls", "Calls queued for a batch", registry=self._registry)
        self.rolled_back = Gauge(
            "sealedlot_logs_rolled_back", "Logs that need recovery", registry=self._registry
        )
        Info("sealedlot_process", "Each process counts its own", registry=self._registry).info(
            {"pid": str(os.getpid())}
        )

    def text(self) -> bytes:
        return generate_latest(self._registry)


class Observer:
    """ASGI middleware. It logs the route's pattern and not the URL, which can hold a participant's id."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self.app, self.metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        started, request_id, status = time.perf_counter(), f"{random.getrandbits(64):016x}", 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], *HEADERS, (b"x-request-id", request_id.encode())]
            await send(message)

        try:
            await self.app(scope, receive, send_marked)
        except Exception as error:
            log_failure(error, request_id=request_id)
            # Once a download has begun, returning drops the connection, and the client sees it cut short.
            if not status:
                await problem_response(InternalError("The service failed."), scope)(
                    scope, receive, send_marked
                )
        seconds = time.perf_counter() - started
        self.metrics.requests.labels(f"{status // 100}xx").inc()
        self.metrics.seconds.observe(seconds)
        logger.info(
            "request",
            request_id=request_id,
            method=scope["method"],
            route=getattr(scope.get("route"), "path", None),
            status=status,
            ms=round(seconds * 1000, 1),
        )
