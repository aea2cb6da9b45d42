"""What the statistician does with endpoints and their deliveries."""

import asyncio
import secrets
from typing import Literal, get_args

import httpx
from pydantic import BaseModel, Field
from sqlalchemy import select, tuple_

from app.access.idempotency import ShownOnce
from app.core.context import Call
from app.core.errors import InvalidRequest, NotFound, WrongState
from app.core.pagination import PAGE_SIZE, Page, page_of, read_cursor
from app.core.permissions import Action
from app.core.text import compact_json
from app.core.validation import Model
from app.integrations.outbound import Outbound, check_url
from app.integrations.outbox import new_id
from app.integrations.tables import deliveries
from app.integrations.webhooks.messages import Message, Topic
from app.integrations.webhooks.sender import Target, open_target, send, target_address
from app.integrations.webhooks.tables import EndpointRow, endpoints
from app.proof.events.integrations import WebhookAdded, WebhookRemoved, WebhookResent
from app.proof.signing import b64
from app.trials.trial import TrialContext, idempotent_in_trial, lock_trial, read_trial

MAX_ENDPOINTS = 20
MANAGE = Action.MANAGE_WEBHOOKS

Status = Literal["pending", "delivered", "failed"]


class NewWebhook(Model):
    url: str = Field(max_length=2000, examples=["https://edc.example.org/hooks/sealedlot"])
    events: tuple[Topic, ...] = Field(
        get_args(Topic),
        min_length=1,
        description="A checkpoint shows the log's length, so keep it from sites.",
    )


class Webhook(BaseModel):
    id: str
    url: str
    events: list[str]
    state: Literal["active", "disabled"] = Field(description="A receiver disables it by answering 410.")
    created_at: str


class WebhookWithSecret(ShownOnce, Webhook):
    secret_field = "secret"
    how_to_replace = "If you did not get it, remove the webhook and add it again."

    secret: str | None = Field(description="For checking signatures. It is shown this once.")


class Tested(BaseModel):
    delivered: bool
    status: int | None
    error: str | None


class Delivery(BaseModel):
    id: str = Field(description="The `webhook-id`, the same on every attempt.")
    type: str
    created_at: str
    status: Status
    attempts: int
    due_at: str | None
    error: str | None


def _view(context: TrialContext, row: EndpointRow) -> Webhook:
    return Webhook.model_validate(
        {**row, "url": open_target(context.tx, row).url, "events": row["events"].split()}
    )


def _endpoint(context: TrialContext, webhook_id: str) -> EndpointRow:
    if (row := context.tx.one(endpoints, trial=context.trial.id, id=webhook_id)) is None:
        raise NotFound("The trial has no webhook with that id.")
    return row


@idempotent_in_trial(MANAGE)
def register(call: Call, trial_id: str, new: NewWebhook) -> WebhookWithSecret:
    with lock_trial(call, trial_id, MANAGE) as change:
        url: httpx.URL = check_url(call.store.settings, new.url)
        if len(change.tx.find(endpoints, trial=trial_id)) >= MAX_ENDPOINTS:
            raise InvalidRequest(f"A trial can have {MAX_ENDPOINTS} webhooks at most.")
        webhook_id, secret = f"wh_{secrets.token_hex(8)}", f"whsec_{b64(secrets.token_bytes(32))}"
        events: list[str] = sorted(set(new.events))
        # The path may hold the receiver's own secret, so the log gets the host alone.
        logged = change.record(WebhookAdded(webhook=webhook_id, host=url.host, events=events))
        target = compact_json({"url": str(url), "secret": secret})
        stored = EndpointRow(
            trial=trial_id,
            id=webhook_id,
            events=" ".join(events),
            state="active",
            created_at=logged.time,
            sealed=change.tx.encrypt(target, target_address(trial_id, webhook_id)),
        )
        change.tx.insert(endpoints, [stored])
        return WebhookWithSecret(**dict(_view(change, stored)), secret=secret)


def list_webhooks(call: Call, trial_id: str) -> Page[Webhook]:
    with read_trial(call, trial_id, MANAGE) as context:
        rows = sorted(context.tx.find(endpoints, trial=trial_id), key=lambda row: row["created_at"])
        return Page(items=[_view(context, row) for row in rows], next=None)


@idempotent_in_trial(MANAGE)
def remove(call: Call, trial_id: str, webhook_id: str) -> Webhook:
    with lock_trial(call, trial_id, MANAGE) as change:
        view = _view(change, _endpoint(change, webhook_id))
        change.tx.connection.execute(deliveries.delete().where(deliveries.c.endpoint == webhook_id))
        change.tx.connection.execute(
            endpoints.delete().where(endpoints.c.trial == trial_id, endpoints.c.id == webhook_id)
        )
        change.record(WebhookRemoved(webhook=webhook_id))
    return view


async def test(call: Call, trial_id: str, webhook_id: str) -> Tested:
    def prepare() -> tuple[Target, str]:
        with read_trial(call, trial_id, MANAGE) as context:
            body = Message("webhook.test", context.tx.now(), {"trial": trial_id}).body
            return open_target(context.tx, _endpoint(context, webhook_id)), body

    target, body = await asyncio.to_thread(prepare)
    attempt = await send(Outbound(call.store.settings), target, new_id(), body)
    return Tested(delivered=attempt.error is None, status=attempt.status, error=attempt.error)


def list_deliveries(
    call: Call, trial_id: str, webhook_id: str, status: Status | None, cursor: str | None
) -> Page[Delivery]:
    """Newest first."""
    order = deliveries.c.created_at, deliveries.c.id
    query = select(deliveries).where(deliveries.c.endpoint == webhook_id).order_by(*(c.desc() for c in order))
    if status:
        query = query.where(deliveries.c.status == status)
    if last := read_cursor(cursor):
        query = query.where(tuple_(*order) < last.partition(" ")[::2])
    with read_trial(call, trial_id, MANAGE) as context:
        _endpoint(context, webhook_id)
        rows = context.tx.select(deliveries, query.limit(PAGE_SIZE + 1))
    return page_of(list(map(Delivery.model_validate, rows)), lambda each: f"{each.created_at} {each.id}")


@idempotent_in_trial(MANAGE)
def resend(call: Call, trial_id: str, webhook_id: str, delivery_id: str) -> Delivery:
    with lock_trial(call, trial_id, MANAGE) as change:
        endpoint = _endpoint(change, webhook_id)
        if (row := change.tx.one(deliveries, id=delivery_id, endpoint=webhook_id)) is None:
            raise NotFound("The webhook has no delivery with that id.")
        if row["status"] == "delivered":
            raise WrongState("The receiver has acknowledged this delivery.")
        row |= {"status": "pending", "attempts": 0, "error": None, "due_at": change.tx.now()}
        change.tx.update(deliveries, [row])
        change.tx.update(endpoints, [endpoint | {"state": "active"}])
        change.record(WebhookResent(webhook=webhook_id, delivery=delivery_id))
    return Delivery.model_validate(row)
