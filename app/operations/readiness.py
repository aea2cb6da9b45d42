"""Whether an enrollment could be served now."""

from sqlalchemy import select

from app.audit.log import read_head
from app.audit.tables import logs
from app.core.errors import OutcomeUnknown
from app.operations.all_tables import metadata
from app.proof.events import SERVICE_LOG
from app.storage.store import Store
from app.storage.transaction import Transaction

READY_SECONDS = 4.0


class NotReady(OutcomeUnknown):
    """It has that refusal's code, though a probe has no outcome."""

    outcome = "Enrollments may fail until that is mended."


async def check_ready(store: Store) -> None:
    """Callers share one probe, so a flood of them holds up no enrollment."""
    try:
        await store.batched(_probe, "", None, READY_SECONDS)
    except OutcomeUnknown as failure:
        raise NotReady(failure.cause) from None


def _probe(store: Store, _: str, callers: list[None]) -> list[None]:
    with store.read() as tx:
        read_head(tx, SERVICE_LOG)
    if store.last_write_failed:
        # Taken out of service, it would get no call that could show that it is well again.
        with store.write() as tx:
            tx.update(logs, tx.find(logs, lock=True, name=SERVICE_LOG))
    # On SQLite, beginning to write is the whole test.
    with store.write() as tx:
        busy = _locked_logs(tx) if tx.connection.dialect.name == "postgresql" else []
    for name in busy:
        # One at a time, so that the probe never holds one lock while it waits for another.
        with store.write() as tx:
            tx.find(logs, lock=True, name=name)
    if store.checkpoints.failing:
        raise OutcomeUnknown("Checkpoints cannot be written to SEALEDLOT_CHECKPOINT_DIR.")
    return callers


def _locked_logs(tx: Transaction) -> list[str]:
    """Those that someone holds just now. It first waits for anyone who has locked a whole table."""
    tx.connection.exec_driver_sql(f"LOCK TABLE {', '.join(metadata.tables)} IN ROW EXCLUSIVE MODE")
    free = select(logs.c.name).with_for_update(skip_locked=True)
    return sorted(set(tx.connection.scalars(select(logs.c.name))) - set(tx.connection.scalars(free)))
