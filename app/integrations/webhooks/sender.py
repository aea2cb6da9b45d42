"""Delivers webhooks, at least once and in no fixed order."""

import asyncio
import base64
import hmac
import json
import time
from dataclasses import dataclass

from app.audit.log import Log
from app.integrations import outbox
from app.integrations.background import Job
from app.integrations.outbound import NoReply, Outbound
from app.integrations.outbox import Attempt
from app.integrations.tables import DeliveryRow, deliveries
from app.integrations.webhooks.tables import EndpointRow, endpoints
from app.proof.events import trial_log
from app.proof.events.integrations import WebhookDisabled
from app.proof.signing import b64
from app.storage.keyring import Address, Purpose
from app.storage.store import Store
from app.storage.transaction import Transaction

AT_ONCE = 16
GONE = 410
SERVICE = {"name": "host", "role": "service", "organisation": ""}


@dataclass(frozen=True)
class Target:
    url: str
    secret: str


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
    return Attempt(
        status, None if 200 <= status < 300 else f"The receiver answered {status}.", status == GONE
    )


def _due(store: Store) -> list[str]:
    with store.read() as tx:
        return [endpoint for endpoint in outbox.endpoints_due(tx) if endpoint != outbox.MAIL]


async def _serve(store: Store, outbound: Outbound, endpoint_id: str) -> None:
    while claimed := await asyncio.to_thread(_claim, store, endpoint_id):
        target, rows = claimed
        # A crash here leaves the lease to run out, and the message goes again under the same id.
        attempts = await asyncio.gather(*(send(outbound, target, row["id"], row["body"]) for row in rows))
        await asyncio.to_thread(_settle, store, rows, attempts)


def _claim(store: Store, endpoint_id: str) -> tuple[Target, list[DeliveryRow]] | None:
    with store.write() as tx:
        rows = outbox.lease(tx, endpoint_id, AT_ONCE)
        endpoint = tx.one(endpoints, trial=rows[0]["trial"], id=endpoint_id, state="active") if rows else None
        if endpoint is None:
            error = "The endpoint is disabled."
            tx.update(
                deliveries, [row | {"status": "failed", "due_at": None, "error": error} for row in rows]
            )
            return None
        return open_target(tx, endpoint), rows


def _settle(store: Store, rows: list[DeliveryRow], attempts: list[Attempt]) -> None:
    with store.write() as tx:
        if any(attempt.status == GONE for attempt in attempts):
            _disable(tx, rows[0]["trial"], rows[0]["endpoint"])
        outbox.settle(tx, rows, attempts)


def _disable(tx: Transaction, trial_id: str, endpoint_id: str) -> None:
    log = Log(tx, trial_log(trial_id))
    if endpoint := tx.one(endpoints, trial=trial_id, id=endpoint_id, state="active"):
        tx.update(endpoints, [endpoint | {"state": "disabled"}])
        log.append(WebhookDisabled(webhook=endpoint_id), SERVICE)
        log.save()


JOB = Job(_due, _serve)
