"""The outbox that webhooks and mail share: written in an event's transaction, and delivered at least once."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import select

from app.core.clock import later
from app.integrations.tables import DeliveryRow, deliveries
from app.storage.transaction import Transaction

MAIL = "mail"
RETRY_SECONDS = (5, 300, 1800, 2 * 3600, 5 * 3600, 10 * 3600, 14 * 3600, 20 * 3600, 24 * 3600)
LEASE_SECONDS = 60  # longer than a call can take, so only a dead process's lease runs out


@dataclass(frozen=True)
class Attempt:
    status: int | None
    error: str | None
    is_final: bool = False  # whether trying again is pointless


def new_id() -> str:
    return f"msg_{secrets.token_hex(16)}"


def pending(tx: Transaction, trial: str, endpoint: str, type: str, body: str) -> DeliveryRow:
    now = tx.now()
    return DeliveryRow(
        id=new_id(),
        trial=trial,
        endpoint=endpoint,
        type=type,
        body=body,
        created_at=now,
        status="pending",
        attempts=0,
        due_at=now,
        error=None,
        recipient=None,
    )


def endpoints_due(tx: Transaction) -> list[str]:
    return list(
        tx.connection.scalars(select(deliveries.c.endpoint).where(deliveries.c.due_at <= tx.now()).distinct())
    )


def lease(tx: Transaction, endpoint: str, most: int) -> list[DeliveryRow]:
    """Those that have waited longest, which no other process then takes."""
    due = select(deliveries).where(deliveries.c.endpoint == endpoint, deliveries.c.due_at <= tx.now())
    rows = tx.select(
        deliveries, due.order_by(deliveries.c.due_at).limit(most).with_for_update(skip_locked=True)
    )
    rows = [row | {"due_at": later(LEASE_SECONDS)} for row in rows]
    tx.update(deliveries, rows)
    return rows


def settle(tx: Transaction, rows: Sequence[DeliveryRow], attempts: Sequence[Attempt]) -> None:
    # A row that was resent, removed or leased anew meanwhile is no longer this attempt's to settle.
    current = tx.find(deliveries, lock=True, id=[row["id"] for row in rows])
    tx.update(
        deliveries,
        [_after(row, attempt) for row, attempt in zip(rows, attempts, strict=True) if row in current],
    )


def _after(row: DeliveryRow, attempt: Attempt) -> DeliveryRow:
    """The delivery as this attempt leaves it."""
    earlier = row["attempts"]
    tried = row | {"attempts": earlier + 1, "error": attempt.error, "due_at": None}
    if attempt.error and not attempt.is_final and earlier < len(RETRY_SECONDS):
        return tried | {"status": "pending", "due_at": later(RETRY_SECONDS[earlier])}
    if row["endpoint"] == MAIL:
        tried["body"] = ""
    return tried | {"status": "failed" if attempt.error else "delivered"}
