"""A PostgreSQL connection that gives up on a frozen server, whose own timeouts are frozen too."""

from collections.abc import Callable
from typing import Any

import psycopg


class ImpatientConnection(psycopg.Connection[Any]):
    limit: Callable[[], float | None] = staticmethod(lambda: None)

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        try:
            return super().wait(gen, interval, self.limit() if timeout is None else timeout)
        except psycopg.OperationalError:
            if self.pgconn.transaction_status == psycopg.pq.TransactionStatus.ACTIVE:
                # The answer may still come, so the connection is of no further use.
                self.pgconn.finish()
            raise
