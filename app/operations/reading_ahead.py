"""Reads a growing trial ahead of its readers, so that the balance page and a search of the log are quick."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy import select

from app.audit.log import read_head
from app.audit.reader import STEP, LogReader
from app.audit.tables import logs
from app.core.errors import DataDamaged, LogRolledBack
from app.enrollment.census import count_ahead
from app.integrations.background import Job
from app.integrations.outbound import Outbound
from app.proof.events import SERVICE_LOG, trial_log
from app.storage.store import Store
from app.web.telemetry import calls_in_progress

# Reading takes the interpreter from the calls, so after it a log may grow for so long.
REST_SECONDS = 10
LOOK_SECONDS = 2
LONGEST_GIVING_WAY = 2.0  # seconds
GLANCE_SECONDS = 0.05
IDLE_SHARE = 0.1  # of a processor


def _due(store: Store) -> list[str]:
    """The logs that have grown by a step."""
    if time.monotonic() < store.memo.get("read ahead/look at", 0):
        return []
    store.memo["read ahead/look at"] = time.monotonic() + LOOK_SECONDS
    with store.read() as tx:
        sizes = tx.connection.execute(select(logs.c.name, logs.c.size).where(logs.c.size >= STEP)).all()
    return [name for name, size in sizes if size // STEP > store.memo.get(f"read ahead/{name}", 0)]


async def _serve(store: Store, _: Outbound, name: str) -> None:
    steps = _steps(store, name)
    # Whoever opens the page is told of the damage.
    with suppress(DataDamaged, LogRolledBack):
        # One at a time, so that neither a call nor a shutdown need wait for them all.
        while await asyncio.to_thread(next, steps, "done") is None:
            await give_way()
    await asyncio.sleep(REST_SECONDS)


async def give_way() -> None:
    """Wait while calls keep the process busy, but not for so long that a busy trial is never read."""
    until = time.monotonic() + LONGEST_GIVING_WAY
    while calls_in_progress and time.monotonic() < until:
        before = time.process_time()
        await asyncio.sleep(GLANCE_SECONDS)
        if time.process_time() - before < GLANCE_SECONDS * IDLE_SHARE:
            return  # They only wait, as a stalled download does.


def _steps(store: Store, name: str) -> Iterator[None]:
    with store.read() as tx:
        head = read_head(tx, name)
    store.memo[f"read ahead/{name}"] = head.size // STEP
    if name != SERVICE_LOG:
        yield from count_ahead(store, name.removeprefix(trial_log("")))
    yield from LogReader(store, head).summarize_steps()


JOB = Job(_due, _serve)
