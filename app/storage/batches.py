"""The batching writer: all calls that are waiting share one transaction, and so one wait for the disk."""

import asyncio
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Generic, TypeVar

from app.core.errors import DataDamaged, OutcomeUnknown, Overloaded, Refusal

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_BATCH = 500
MAX_WAITING = 5000
LONGEST_GATHERING = 0.02  # seconds
# Turns of the loop in which a reply is sent, its client's next call is read, and that call gets here.
TURNS_TO_ARRIVE = 4


class Batcher(Generic[Item, Result]):
    """Runs `work` in a thread on everything that waits under one key, in arrival order.

    There is no timer: a lone call goes at once, and a batch is whatever has arrived by the end of the one
    before. `work` returns a result or a Refusal for each item, so one refusal does not affect its neighbours.
    """

    def __init__(
        self, work: Callable[[str, list[Item]], Sequence[Result | Refusal]], threads: Executor
    ) -> None:
        self._work = work
        self._threads = threads
        self._waiting: dict[str, list[tuple[Item, asyncio.Future[Result]]]] = {}
        self._drains: set[asyncio.Task[None]] = set()

    @property
    def waiting(self) -> int:
        return sum(map(len, list(self._waiting.values())))

    async def submit(self, key: str, item: Item, seconds: float) -> Result:
        """After so many seconds it gives up. An item whose batch has not begun by then is never worked on."""
        loop = asyncio.get_running_loop()
        if key not in self._waiting:
            self._waiting[key] = []
            drain = loop.create_task(self._drain(key))
            self._drains.add(drain)
            drain.add_done_callback(self._drains.discard)
        waiting = self._waiting[key]
        if len(waiting) >= MAX_WAITING:
            _drop_given_up(waiting)
        if len(waiting) >= MAX_WAITING:
            raise Overloaded(f"{MAX_WAITING:,} calls are waiting already.")
        future: asyncio.Future[Result] = loop.create_future()
        waiting.append((item, future))
        deadline = loop.call_later(seconds, _give_up, future)
        try:
            return await future
        finally:
            deadline.cancel()

    async def _drain(self, key: str) -> None:
        loop = asyncio.get_running_loop()
        waiting = self._waiting[key]
        try:
            while batch := await _gather(waiting):
                items = [item for item, _ in batch]
                results = await loop.run_in_executor(self._threads, self._run, key, items)
                for (_, future), result in zip(batch, results, strict=True):
                    if future.done():
                        continue
                    if isinstance(result, Exception):
                        future.set_exception(result)
                    else:
                        future.set_result(result)
        finally:
            del self._waiting[key]

    def _run(self, key: str, items: list[Item]) -> Sequence[Result | Exception]:
        try:
            return self._work(key, items)
        except DataDamaged as error:
            # The transaction was rolled back. Alone, the calls that do not touch the damaged row succeed.
            return [error] if len(items) == 1 else [self._run(key, [item])[0] for item in items]
        except Exception as error:
            return [error] * len(items)


async def _gather(
    waiting: list[tuple[Item, asyncio.Future[Result]]],
) -> list[tuple[Item, asyncio.Future[Result]]]:
    """Take the next batch, once the loop has read the calls that are at its door.

    A thread and a busy loop would hand the interpreter to and fro at every statement, which costs more than
    the statement. So the loop goes first, for as long as that brings more calls.
    """
    until = time.monotonic() + LONGEST_GATHERING
    seen = -1
    while seen < len(waiting) < MAX_BATCH and time.monotonic() < until:
        seen = len(waiting)
        for _ in range(TURNS_TO_ARRIVE):
            await asyncio.sleep(0)
    _drop_given_up(waiting)
    batch = waiting[:MAX_BATCH]
    del waiting[:MAX_BATCH]
    return batch


def _drop_given_up(waiting: list[tuple[Item, asyncio.Future[Result]]]) -> None:
    waiting[:] = [(item, future) for item, future in waiting if not future.done()]


def _give_up(future: asyncio.Future[Result]) -> None:
    if not future.done():
        future.set_exception(OutcomeUnknown("The database did not answer in time."))
