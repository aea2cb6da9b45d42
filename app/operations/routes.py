"""The routes that need no token."""

import asyncio
from contextlib import suppress

from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from pydantic import BaseModel

from app.audit.stamps import failing_stamps
from app.core.errors import DataDamaged, LogRolledBack, OutcomeUnknown, Refusal
from app.operations.readiness import READY_SECONDS, check_ready
from app.operations.startup import rolled_back_logs
from app.storage.store import Store
from app.web.metrics import Metrics
from app.web.problems import documented
from app.web.reference import reference_page


class Health(BaseModel):
    status: str = "ok"


class PublicKey(BaseModel):
    verifier_key: str


def _look_up_gauges(store: Store, _: str, callers: list[Metrics]) -> list[Metrics]:
    metrics = callers[0]
    metrics.note("sealedlot_logs_rolled_back", "Logs that need recovery", len(rolled_back_logs(store)))
    if store.settings.timestamp_url:
        with store.read() as tx:
            failing = len(failing_stamps(tx))
        metrics.note("sealedlot_timestamps_failing", "Trials whose last timestamp was not given", failing)
    return callers


def add_public_routes(app: FastAPI, metrics: Metrics) -> None:
    @app.get("/v1/verifier-key", tags=["Audit"], operation_id="verifier_key")
    async def verifier_key() -> PublicKey:
        """The public key that checks this service's checkpoints and receipts."""
        return PublicKey(verifier_key=str(app.state.store.keyring.signer.verifier_key))

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", tags=["Service"], operation_id="health")
    async def health() -> Health:
        """The process is running."""
        return Health()

    @app.head("/readyz", include_in_schema=False)
    @app.get(
        "/readyz",
        tags=["Service"],
        operation_id="ready",
        responses=documented([OutcomeUnknown, DataDamaged, LogRolledBack]),
    )
    async def ready() -> Health:
        """The database answers, no lock is stuck, and commits and checkpoints reach the disk."""
        await check_ready(app.state.store)
        return Health()

    @app.head("/metrics", include_in_schema=False)
    @app.get("/metrics", tags=["Service"], operation_id="metrics", response_class=PlainTextResponse)
    async def prometheus() -> Response:
        """Prometheus metrics."""
        store = app.state.store
        metrics.waiting.set(store.waiting)
        with suppress(Refusal):
            await store.batched(_look_up_gauges, "", metrics, READY_SECONDS)
        return PlainTextResponse(
            await asyncio.to_thread(metrics.text), media_type="text/plain; version=0.0.4"
        )

    @app.get("/docs", include_in_schema=False)
    def docs() -> HTMLResponse:
        return HTMLResponse(reference_page(app.openapi()))
