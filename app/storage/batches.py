"""The batching writer: all calls that are waiting share one transaction, and so one wait for the disk."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Generic, TypeVar

from app.core.errors import DataDamaged, Overloaded, Refusal

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_BATCH = 500
MAX_WAITING = 5000


class Batcher(Generic[Item, Result]):
    """Runs `work` in a thread on everything that waits under one key, in arrival order.

    There is no timer: a lone call goes at once, and a batch is whatever arrived during the one before.
    `work` returns a result or a Refusal for each item, so one refusal does not affect its neighbours.
    """

    def __init__(
        self, work: Callable[[str, list[Item]], Sequence[Result | Refusal]], threads: Executor
    ) -> None:
        self._work, self._threads = work, threads
        self._waiting: dict[str, list[tuple[Item, asyncio.Future[Result]]]] = {}
        self._drains: set[asyncio.Task[None]] = set()

    @property
    def waiting(self) -> int:
        return sum(map(len, list(self._waiting.values())))

    async def submit(self, key: str, item: Item) -> Result:
        loop = asyncio.get_running_loop()
        if key not in self._waiting:
            self._waiting[key] = []
            drain = loop.create_task(self._drain(key))
            self._drains.add(drain)
            drain.add_done_callback(self._drains.discard)
        if len(self._waiting[key]) >= MAX_WAITING:
            raise Overloaded(f"{MAX_WAITING:,} calls are waiting already.")
        future: asyncio.Future[Result] = loop.create_future()
        self._waiting[key].append((item, future))
        return await future

    async def _drain(self, key: str) -> None:
        waiting = self._waiting[key]
        try:
            while batch := waiting[:MAX_BATCH]:
                del waiting[:MAX_BATCH]
                items = [item for item, _ in batch]
                results = await asyncio.get_running_loop().run_in_executor(
                    self._threads, self._run, key, items
                )
                for (_, future), result in zip(batch, results, strict=True):
                    if future.cancelled():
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
