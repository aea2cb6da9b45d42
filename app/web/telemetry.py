"""The operator's view of each request: a log line and metrics, neither of which holds users' values."""

import logging
import random
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import structlog
from pydantic_core import to_json
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.core.errors import InternalError
from app.web.metrics import Metrics
from app.web.problems import problem_response

logger = structlog.get_logger()

FLUSH_SECONDS = 0.1
MOST_LINES_HELD = 100_000
PIPE_BYTES = 4096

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
    """Standard error. While the service runs, a thread writes them in batches, so no call waits for a disk.

    A line that cannot be written, as on a full disk, is lost. It never fails the work itself.
    """

    def __init__(self) -> None:
        self._held: deque[str] = deque(maxlen=MOST_LINES_HELD)
        self._is_buffered = False

    def msg(self, line: str) -> None:
        self._held.append(line)
        if not self._is_buffered:
            self._flush()

    info = warning = error = msg

    def _flush(self) -> None:
        lines = []
        with suppress(IndexError):
            for _ in range(len(self._held)):
                lines.append(self._held.popleft() + "\n")
        with suppress(OSError):
            for some in _in_atomic_writes(lines):
                sys.stderr.write(some)
                sys.stderr.flush()

    @contextmanager
    def buffered(self) -> Iterator[None]:
        ended = threading.Event()

        def keep_writing() -> None:
            while not ended.wait(FLUSH_SECONDS):
                self._flush()

        writer = threading.Thread(target=keep_writing, name="log", daemon=True)
        writer.start()
        self._is_buffered = True
        try:
            yield
        finally:
            self._is_buffered = False
            ended.set()
            writer.join()
            self._flush()


def _in_atomic_writes(lines: list[str]) -> Iterator[str]:
    """Whole lines, few enough that a pipe never mixes them with another worker's."""
    some = ""
    for line in lines:
        if some and len(some) + len(line) > PIPE_BYTES:
            yield some
            some = ""
        some += line
    if some:
        yield some


log_lines = _Lines()

calls_in_progress: set[str] = set()
"""The ids of the requests that this process is answering. Work that can wait gives way to them."""


def _as_line(_: object, __: str, event: MutableMapping[str, Any]) -> str:
    """Every call has a line, so this uses the quickest encoder at hand."""
    event["timestamp"] = datetime.now(UTC)
    return to_json(event, ensure_ascii=True, fallback=repr).decode()


def configure_logging() -> None:
    logging.basicConfig(level=logging.WARNING, handlers=[_AsJson()], force=True)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            _as_line,
        ],
        logger_factory=lambda *_: log_lines,
        cache_logger_on_first_use=True,
    )


def log_failure(error: BaseException, **context: object) -> None:
    """Where it failed, and never the message or the locals, which could hold an arm."""
    frames = [f"{frame.filename}:{frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)]
    logger.error("failed", kind=type(error).__name__, frames=frames, **context)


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

        calls_in_progress.add(request_id)
        try:
            await self.app(scope, receive, send_marked)
        except Exception as error:
            log_failure(error, request_id=request_id)
            # Once a download has begun, returning drops the connection, and the client sees it cut short.
            if not status:
                await problem_response(InternalError("The service failed."), scope)(
                    scope, receive, send_marked
                )
        finally:
            calls_in_progress.discard(request_id)
            self._record(scope, request_id, status, time.perf_counter() - started)

    def _record(self, scope: Scope, request_id: str, status: int, seconds: float) -> None:
        """The status is 0 where a shutdown ended the call before its reply."""
        if status:
            self.metrics.count_request(status, seconds)
        logger.info(
            "request",
            request_id=request_id,
            method=scope["method"],
            route=getattr(scope.get("route"), "path", None),
            status=status,
            ms=round(seconds * 1000, 1),
        )
