"""Work that goes on between calls. Every process runs it, and rows are leased so that they share it."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any

from app.core.errors import OutcomeUnknown
from app.integrations.outbound import Outbound
from app.storage.store import Store
from app.web.telemetry import log_failure

TICK = 0.5


@dataclass(frozen=True)
class Job:
    """`due` names the peers that have work, and only reads. `serve` does one peer's work."""

    due: Callable[[Store], Sequence[str]]
    serve: Callable[[Store, Outbound, str], Coroutine[Any, Any, None]]


async def run_jobs(store: Store, jobs: Sequence[Job]) -> None:
    """Until cancelled. Each peer has its own task, so a slow one delays no other."""
    outbound = Outbound(store.settings)
    running: dict[tuple[Job, str], asyncio.Task[None]] = {}
    async with asyncio.TaskGroup() as tasks:
        while True:
            await asyncio.sleep(TICK)
            running = {key: task for key, task in running.items() if not task.done()}
            for job in jobs:
                for peer in await _survive(asyncio.to_thread(job.due, store)) or ():
                    if (job, peer) not in running:
                        running[job, peer] = tasks.create_task(_survive(job.serve(store, outbound, peer)))


async def _survive(work: Coroutine[Any, Any, Any]) -> Any:
    """Whatever failed is still in its queue, and comes round again."""
    try:
        return await work
    except OutcomeUnknown:
        return None
    except Exception as error:
        log_failure(error)
        return None
