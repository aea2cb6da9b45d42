"""Stamps a trial's log at once after a milestone, and hourly while it grows.

No lock is held while the authority is asked, so a slow one holds up nothing.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import structlog
from sqlalchemy import select

from app.access.models import HOST
from app.audit.log import lock_log, lost_checkpoint, read_head
from app.audit.tables import StampRow, logs, stamps
from app.core.clock import earlier, later
from app.core.errors import LogRolledBack
from app.integrations.background import Job
from app.integrations.outbound import NoReply, Outbound
from app.integrations.timestamps.authority import request_stamp
from app.proof.events import trial_log
from app.proof.events.base import Appended
from app.proof.events.enrollments import EnrollmentRecovered
from app.proof.events.logs import LogRecovered, LogTimestamped
from app.proof.events.trials import (
    ListSealed,
    TrialAmended,
    TrialClosed,
    TrialReleased,
    TrialReopened,
    TrialSealed,
)
from app.proof.signing import b64
from app.proof.statements import Checkpoint
from app.storage.store import Store
from app.storage.transaction import Transaction
from app.trials.tables import trials

logger = structlog.get_logger()

MILESTONES = {
    TrialSealed,
    ListSealed,
    TrialAmended,
    LogRecovered,
    EnrollmentRecovered,
    TrialClosed,
    TrialReopened,
    TrialReleased,
}
EVERY_SECONDS = 3600
LEASE_SECONDS = 30
RETRY_SECONDS = (2, 5, 15, 60)


def want_stamp(tx: Transaction, head: Checkpoint, appended: Sequence[Appended]) -> None:
    """An append hook."""
    if head.log.startswith(trial_log("")) and any(type(entry.event) in MILESTONES for entry in appended):
        row = _row_of(tx, head.log)
        row["wanted"] = head.size
        tx.update(stamps, [row])


def _row_of(tx: Transaction, log: str) -> StampRow:
    if row := tx.one(stamps, log=log):
        return row
    row = StampRow(log=log, wanted=0, covered=0, stamped_at=None, held_until="", failures=0, error=None)
    tx.insert(stamps, [row])
    return row


def _is_due(row: StampRow | None, size: int, now: str) -> bool:
    if row is None:
        return True
    if row["held_until"] > now or size <= row["covered"]:
        return False
    return row["wanted"] > row["covered"] or (row["stamped_at"] or "") <= earlier(EVERY_SECONDS)


def _due(store: Store) -> list[str]:
    if not store.settings.timestamp_url:
        return []
    sealed = select(trial_log("") + trials.c.id).where(trials.c.sealed_at.is_not(None))
    with store.read() as tx:
        sizes = tx.connection.execute(select(logs.c.name, logs.c.size).where(logs.c.name.in_(sealed))).all()
        # Unchecked, so that one damaged row stops no other trial's stamps. The lease checks its own.
        rows = {row["log"]: cast("StampRow", row) for row in tx.connection.execute(select(stamps)).mappings()}
        return [name for name, size in sizes if _is_due(rows.get(name), size, tx.now())]


async def _serve(store: Store, outbound: Outbound, name: str) -> None:
    # A log that awaits its recovery takes no entry.
    with suppress(LogRolledBack):
        if (checkpoint := await asyncio.to_thread(_lease, store, name)) is None:
            return
        try:
            token = await request_stamp(store.settings, outbound, checkpoint)
        except NoReply as failure:
            await asyncio.to_thread(_note_failure, store, name, str(failure))
        except asyncio.CancelledError:
            # A shutdown hands the lease back, so that the next start need not wait for it.
            await asyncio.to_thread(_note_failure, store, name, None)
            raise
        else:
            await asyncio.to_thread(_log_stamp, store, checkpoint, token)


def _lease(store: Store, name: str) -> Checkpoint | None:
    """The checkpoint to stamp, unless another process is at it."""
    with store.read() as tx:
        read_head(tx, name)
    with store.write() as tx, lock_log(tx, name) as log:
        row = _row_of(tx, name)
        if not _is_due(row, log.head.size, tx.now()):
            return None
        row["held_until"] = later(LEASE_SECONDS)
        tx.update(stamps, [row])
        return log.head


def _note_failure(store: Store, name: str, cause: str | None) -> None:
    with store.write() as tx, lock_log(tx, name):
        row = _row_of(tx, name)
        row["held_until"] = ""
        if cause:
            logger.error("timestamp_failed", cause=cause)
            row["held_until"] = later(RETRY_SECONDS[min(row["failures"], len(RETRY_SECONDS) - 1)])
            row["failures"] += 1
            row["error"] = cause
        tx.update(stamps, [row])


def _log_stamp(store: Store, checkpoint: Checkpoint, token: bytes) -> None:
    with store.write() as tx, lock_log(tx, checkpoint.log) as log:
        if lost_checkpoint(tx, log.head, [checkpoint]):
            return  # A restore came between, so the stamp is of another history.
        entry = log.append(LogTimestamped(size=checkpoint.size, token=b64(token)), HOST)
        row = _row_of(tx, checkpoint.log)
        # The stamp's own entry calls for no further stamp, but any that came while it was asked for do.
        is_next = entry.seq == checkpoint.size + 1
        row["covered"] = entry.seq if is_next else checkpoint.size
        row["stamped_at"] = entry.time
        row["held_until"] = ""
        row["failures"] = 0
        row["error"] = None
        tx.update(stamps, [row])


JOB = Job(_due, _serve)
