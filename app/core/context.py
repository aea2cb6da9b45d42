"""What every use case is given: who calls, and the store to work on."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from app.core.permissions import Caller

if TYPE_CHECKING:
    from app.storage.store import Store
    from app.storage.transaction import Transaction


@dataclass
class HeldCommit:
    """A transaction that commits only when `until` closes, so that a use case's reply can be kept in it."""

    until: ExitStack
    tx: "Transaction | None" = None


@dataclass
class Repeat:
    """Set when a call is answered with the reply that was kept for its idempotency key."""

    happened: bool = False


@dataclass(frozen=True)
class Call:
    store: "Store"
    caller: Caller
    idempotency_key: str | None = None
    held_commit: HeldCommit | None = None
    repeat: Repeat = field(default_factory=Repeat)

    @contextmanager
    def write(self) -> Iterator["Transaction"]:
        """The transaction of the call's change. It is all or nothing."""
        held = self.held_commit
        if held is None:
            with self.store.write() as tx:
                yield tx
            return
        if held.tx is not None:
            raise RuntimeError("an idempotent use case has one transaction")
        held.tx = held.until.enter_context(self.store.write())
        yield held.tx
