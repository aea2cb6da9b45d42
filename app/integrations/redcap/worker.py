"""Works through each trial's queue and polls. A lease on the connection lets one process at a time do it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from sqlalchemy import exists, select

from app.core.clock import later, now
from app.core.errors import Refusal, WrongState
from app.integrations.background import Job
from app.integrations.outbound import Outbound
from app.integrations.redcap.connector import Connector
from app.integrations.redcap.handler import handle
from app.integrations.redcap.labels import ProjectChanged
from app.integrations.redcap.poller import poll
from app.integrations.redcap.tables import (
    ConnectionChanges,
    ConnectionRow,
    QueueChanges,
    QueueRow,
    connections,
    queue,
)
from app.storage.store import Store
from app.storage.transaction import Transaction
from app.web.telemetry import log_failure

LEASE_SECONDS = 120
STEP_SECONDS = 110  # so that no step outlasts its lease
RETRY_SECONDS = (5, 15, 60, 300)
STOPPED_SECONDS = 60


@dataclass
class Step:
    """One record's turn, or with no record a poll, and what came of it."""

    connection: ConnectionRow
    record: QueueRow | None
    rest: float = 0
    to_connection: ConnectionChanges = field(default_factory=lambda: ConnectionChanges())
    to_record: QueueChanges | None = field(default_factory=lambda: QueueChanges())

    def fail(self, reason: str, rest: float) -> None:
        self.rest = rest
        self.to_connection = {"error": reason}
        if self.record is None:
            self.to_connection["poll_at"] = later(RETRY_SECONDS[-2])
        else:
            attempts = self.record["attempts"]
            wait = RETRY_SECONDS[min(attempts, len(RETRY_SECONDS) - 1)]
            self.to_record = {"reason": reason, "attempts": attempts + 1, "due_at": later(wait)}


def _due(store: Store) -> list[str]:
    with store.read() as tx:
        now, c = tx.now(), connections.c
        waiting = exists().where(queue.c.trial == c.trial, queue.c.due_at <= now)
        query = select(c.trial).where(c.held_until <= now, (c.poll_at <= now) | waiting)
        return list(tx.connection.scalars(query))


async def _serve(store: Store, outbound: Outbound, key: str) -> None:
    while True:
        async with _leased(store, key) as step:
            if step is None:
                return
            try:
                async with asyncio.timeout(STEP_SECONDS):
                    await _work(store, outbound, step)
            except TimeoutError:
                step.fail("REDCap answered too slowly.", RETRY_SECONDS[0])
            except ProjectChanged as stop:
                step.fail(str(stop), STOPPED_SECONDS)
                step.to_connection["project_changed"] = 1
            except WrongState as stop:
                step.fail(str(stop), STOPPED_SECONDS)
            except Refusal as refusal:
                step.fail(str(refusal), RETRY_SECONDS[0])
            except Exception as error:
                log_failure(error)
                step.fail("The service failed. Its operator's log says where.", RETRY_SECONDS[0])


@asynccontextmanager
async def _leased(store: Store, key: str) -> AsyncIterator[Step | None]:
    """A shutdown hands the lease back, even one that is just being taken. After a crash it runs out."""
    loop = asyncio.get_running_loop()
    claiming = loop.run_in_executor(None, _claim, store, key)
    try:
        yield await asyncio.shield(claiming)
    finally:
        if step := await claiming:
            await asyncio.shield(loop.run_in_executor(None, _settle, store, step))


async def _work(store: Store, outbound: Outbound, step: Step) -> None:
    connector = await asyncio.to_thread(Connector.load, store, outbound, step.connection["trial"])
    if step.record:
        if step.connection["project_changed"]:
            await connector.require_same_project()
        step.to_record = await handle(connector, step.record)
    else:
        await poll(connector)
        step.to_connection = {"polled_at": now(), "poll_at": later(connector.mapping.poll_seconds)}
    step.to_connection["error"] = None
    step.to_connection["project_changed"] = None


def _claim(store: Store, key: str) -> Step | None:
    with store.write() as tx:
        row, now = tx.one(connections, lock=True, trial=key), tx.now()
        if row is None or row["held_until"] > now:
            return None
        # Whatever has waited longest goes first, so triggers and the poll cannot starve each other.
        due = select(queue).where(queue.c.trial == key, queue.c.due_at <= min(now, row["poll_at"]))
        records = tx.select(queue, due.order_by(queue.c.due_at, queue.c.record).limit(1))
        if not records and row["poll_at"] > now:
            return None
        row["held_until"] = later(LEASE_SECONDS)
        tx.update(connections, [row])
        return Step(row, next(iter(records), None))


def _settle(store: Store, step: Step) -> None:
    with store.write() as tx:
        row = tx.one(connections, lock=True, trial=step.connection["trial"])
        if row is None or row["held_until"] != step.connection["held_until"]:
            return  # The lease is no longer ours.
        changes = step.to_connection | {"held_until": later(step.rest)}
        if row["poll_at"] != step.connection["poll_at"]:
            changes.pop("poll_at", None)  # Another poll was asked for meanwhile.
        row = {**row, **changes}
        tx.update(connections, [row])
        if step.record:
            _settle_record(tx, step.record, step.to_record)


def _settle_record(tx: Transaction, claimed: QueueRow, changes: QueueChanges | None) -> None:
    if (row := tx.one(queue, trial=claimed["trial"], record=claimed["record"])) is None:
        return
    if row["hints"] != claimed["hints"]:
        # It was saved again meanwhile, so it stays pending, behind the others.
        found = changes or {}
        changes = {
            "reason": found.get("reason", row["reason"]),
            "refusal": found.get("refusal", row["refusal"]),
            "due_at": tx.now(),
        }
        if "settled_until" in found and row["settled_until"] == claimed["settled_until"]:
            changes["settled_until"] = None
    if changes is None:
        tx.connection.execute(
            queue.delete().where(queue.c.trial == row["trial"], queue.c.record == row["record"])
        )
    else:
        row = {**row, **changes}
        row["updated_at"] = tx.now()
        tx.update(queue, [row])


JOBS = [Job(_due, _serve)]
