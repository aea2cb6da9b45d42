"""Delivers the outbox, at least once and in no fixed order."""

import asyncio
import base64
import hmac
import json
import time
from dataclasses import dataclass

from sqlalchemy import select

from app.audit.log import Log
from app.core.clock import later
from app.integrations.background import Job
from app.integrations.outbound import NoReply, Outbound
from app.integrations.webhooks.tables import DeliveryRow, EndpointRow, deliveries, endpoints
from app.proof.events import trial_log
from app.proof.events.integrations import WebhookDisabled
from app.proof.signing import b64
from app.storage.keyring import Address, Purpose
from app.storage.store import Store
from app.storage.transaction import Transaction

RETRY_SECONDS = (5, 300, 1800, 2 * 3600, 5 * 3600, 10 * 3600, 14 * 3600, 20 * 3600, 24 * 3600)
LEASE_SECONDS = 60  # longer than a call can take, so only a dead process's lease runs out
AT_ONCE = 16
GONE = 410
SERVICE = {"name": "host", "role": "service", "organisation": ""}


@dataclass(frozen=True)
class Target:
    url: str
    secret: str


@dataclass(frozen=True)
class Attempt:
    status: int | None
    error: str | None


def target_address(trial_id: str, webhook_id: str) -> Address:
    return Address.in_trial(trial_id, Purpose.WEBHOOK, webhook_id)


def open_target(tx: Transaction, endpoint: EndpointRow) -> Target:
    plain = tx.decrypt(endpoint["sealed"], target_address(endpoint["trial"], endpoint["id"]))
    return Target(**json.loads(plain))


async def send(outbound: Outbound, target: Target, message_id: str, body: str) -> Attempt:
    now, key = str(int(time.time())), base64.b64decode(target.secret.removeprefix("whsec_"))
    signature = hmac.digest(key, f"{message_id}.{now}.{body}".encode(), "sha256")
    headers = {
        "content-type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": now,
        "webhook-signature": f"v1,{b64(signature)}",
    }
    try:
        status = (
            await outbound.post(target.url, content=body.encode(), headers=headers, max_reply=None)
        ).status
    except NoReply as failure:
        return Attempt(None, str(failure))
    return Attempt(status, None if 200 <= status < 300 else f"The receiver answered {status}.")


def _due(store: Store) -> list[str]:
    with store.read() as tx:
        query = select(deliveries.c.endpoint).where(deliveries.c.due_at <= tx.now()).distinct()
        return list(tx.connection.scalars(query))


async def _serve(store: Store, outbound: Outbound, endpoint_id: str) -> None:
    while claimed := await asyncio.to_thread(_claim, store, endpoint_id):
        target, rows = claimed
        # A crash here leaves the lease to run out, and the message goes again under the same id.
        attempts = await asyncio.gather(*(send(outbound, target, row["id"], row["body"]) for row in rows))
        await asyncio.to_thread(_settle, store, rows, attempts)


def _claim(store: Store, endpoint_id: str) -> tuple[Target, list[DeliveryRow]] | None:
    with store.write() as tx:
        query = select(deliveries).where(
            deliveries.c.endpoint == endpoint_id, deliveries.c.due_at <= tx.now()
        )
        rows = tx.select(
            deliveries, query.order_by(deliveries.c.due_at).limit(AT_ONCE).with_for_update(skip_locked=True)
        )
        endpoint = tx.one(endpoints, trial=rows[0]["trial"], id=endpoint_id, state="active") if rows else None
        if endpoint is None:
            error = "The endpoint is disabled."
            tx.update(
                deliveries, [row | {"status": "failed", "due_at": None, "error": error} for row in rows]
            )
            return None
        rows = [row | {"due_at": later(LEASE_SECONDS)} for row in rows]
        tx.update(deliveries, rows)
        return open_target(tx, endpoint), rows


def _settle(store: Store, rows: list[DeliveryRow], attempts: list[Attempt]) -> None:
    with store.write() as tx:
        if any(attempt.status == GONE for attempt in attempts):
            _disable(tx, rows[0]["trial"], rows[0]["endpoint"])
        # A row that was resent, removed or leased anew meanwhile is no longer this attempt's to settle.
        current = tx.find(deliveries, lock=True, id=[row["id"] for row in rows])
        ended = zip(rows, attempts, strict=True)
        tx.update(deliveries, [_after(row, attempt) for row, attempt in ended if row in current])


def _after(row: DeliveryRow, attempt: Attempt) -> DeliveryRow:
    """The delivery as this attempt leaves it."""
    earlier = row["attempts"]
    tried = row | {"attempts": earlier + 1, "error": attempt.error, "due_at": None}
    if attempt.error is None:
        return tried | {"status": "delivered"}
    if attempt.status == GONE or earlier >= len(RETRY_SECONDS):
        return tried | {"status": "failed"}
    return tried | {"status": "pending", "due_at": later(RETRY_SECONDS[earlier])}


def _disable(tx: Transaction, trial_id: str, endpoint_id: str) -> None:
    log = Log(tx, trial_log(trial_id))
    if endpoint := tx.one(endpoints, trial=trial_id, id=endpoint_id, state="active"):
        tx.update(endpoints, [endpoint | {"state": "disabled"}])
        log.append(WebhookDisabled(webhook=endpoint_id), SERVICE)
        log.save()


JOB = Job(_due, _serve)
