"""What every use case is given: who calls, and the store to work on."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from app.core.permissions import Caller

if TYPE_CHECKING:
    from app.storage.store import Store


@dataclass(frozen=True)
class Call:
    store: "Store"
    caller: Caller
    idempotency_key: str | None = None
