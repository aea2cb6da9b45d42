"""The routes that need no token."""

from contextlib import suppress

from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from pydantic import BaseModel

from app.audit.log import read_head
from app.audit.tables import logs
from app.core.errors import DataDamaged, LogRolledBack, OutcomeUnknown, Refusal
from app.operations.startup import rolled_back_logs
from app.proof.events import SERVICE_LOG
from app.storage.store import Store
from app.web.problems import documented
from app.web.reference import reference_page
from app.web.telemetry import Metrics


class Health(BaseModel):
    status: str = "ok"


class PublicKey(BaseModel):
    verifier_key: str


def check_ready(store: Store) -> None:
    with store.read() as tx:
        read_head(tx, SERVICE_LOG)
    if store.last_write_failed:
        # Taken out of service, it would get no call that could show that it is well again.
        with store.write() as tx:
            tx.update(logs, tx.find(logs, lock=True, name=SERVICE_LOG))
    if store.checkpoints.failing:
        raise OutcomeUnknown("Checkpoints cannot be written to SEALEDLOT_CHECKPOINT_DIR.")


def add_public_routes(app: FastAPI, metrics: Metrics) -> None:
    @app.get("/v1/verifier-key", tags=["Audit"], operation_id="verifier_key")
    async def verifier_key() -> PublicKey:
        """The public key that checks this service's checkpoints and receipts."""
        return PublicKey(verifier_key=str(app.state.store.keyring.signer.verifier_key))

    @app.get("/healthz", tags=["Service"], operation_id="health")
    async def health() -> Health:
        """The process is running."""
        return Health()

    @app.get(
        "/readyz",
        tags=["Service"],
        operation_id="ready",
        responses=documented([OutcomeUnknown, DataDamaged, LogRolledBack]),
    )
    def ready() -> Health:
        """The database answers, the keys open it, and commits and checkpoints reach the disk."""
        check_ready(app.state.store)
        return Health()

    @app.get("/metrics", tags=["Service"], operation_id="metrics", response_class=PlainTextResponse)
    def prometheus() -> Response:
        """Prometheus metrics."""
        metrics.waiting.set(app.state.store.waiting)
        with suppress(Refusal):
            metrics.rolled_back.set(len(rolled_back_logs(app.state.store)))
        return PlainTextResponse(metrics.text(), media_type="text/plain; version=0.0.4")

    @app.get("/docs", include_in_schema=False)
    def docs() -> HTMLResponse:
        return HTMLResponse(reference_page(app.openapi()))
