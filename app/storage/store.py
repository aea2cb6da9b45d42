"""An open database with its keys. Every use case works through one."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import structlog
from sqlalchemy.exc import IntegrityError, SQLAlchemyError

from app.core.errors import DataDamaged, OutcomeUnknown, Refusal
from app.core.settings import Settings
from app.storage.batches import Batcher, Item, Result
from app.storage.database import Database, NotDurable
from app.storage.transaction import Shared, Transaction

logger = structlog.get_logger()

BATCH_SECONDS = 20.0


class Store:
    def __init__(self, settings: Settings, database: Database, shared: Shared) -> None:
        self.settings = settings
        self.database = database
        self.keyring = shared.keyring
        self.checkpoints = shared.checkpoints
        self.memo = shared.memo
        self._shared = shared
        self.allowances: dict[str, Any] = {}
        self.last_write_failed = False
        self._threads = ThreadPoolExecutor(32, thread_name_prefix="batch")
        self._batchers: dict[object, Batcher[Any, Any]] = {}

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """All or nothing. When the block ends without an error, its work is on disk."""
        try:
            with _as_refusal(), self.database.write() as connection:
                transaction = Transaction(connection, self._shared)
                yield transaction
                transaction.require_saved()
        except OutcomeUnknown:
            self.last_write_failed = True
            raise
        self.last_write_failed = False
        for act in transaction.after_commit:
            act()

    @contextmanager
    def read(self) -> Iterator[Transaction]:
        with _as_refusal(), self.database.read() as connection:
            yield Transaction(connection, self._shared)

    async def batched(
        self,
        work: Callable[["Store", str, list[Item]], Sequence[Result | Refusal]],
        key: str,
        item: Item,
        seconds: float = BATCH_SECONDS,
    ) -> Result:
        """Hand `item` to `work`, together with all others that wait under the same key.

        With no result after so many seconds, the outcome is unknown.
        """
        if work not in self._batchers:
            self._batchers[work] = Batcher(partial(work, self), self._threads)
        batcher: Batcher[Item, Result] = self._batchers[work]
        return await batcher.submit(key, item, seconds)

    @property
    def waiting(self) -> int:
        """How many calls are queued for a batch."""
        return sum(batcher.waiting for batcher in list(self._batchers.values()))

    def close(self) -> None:
        self._threads.shutdown()
        self.checkpoints.close()
        self.database.close()


@contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        yield
    except IntegrityError:
        # Under the lock no honest state breaks a constraint: a row was deleted, or an older one put back.
        raise DataDamaged("The stored rows contradict each other.") from None
    except (SQLAlchemyError, NotDurable) as error:
        # A driver's message can quote a row, so only its kind is logged.
        cause = getattr(error, "orig", error)
        logger.error(
            "database_failed", kind=type(cause).__name__, name=getattr(cause, "sqlite_errorname", None)
        )
        raise OutcomeUnknown("The database did not confirm the work.") from None
