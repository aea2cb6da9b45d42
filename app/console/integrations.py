"""Webhooks, and REDCap's queue and reconciliation."""

from typing import get_args

from pydantic import ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from app.console.context import PageContext
from app.console.forms import FieldErrors
from app.console.inputs import one_of, optional, require_tick
from app.console.pages import Pages
from app.core.errors import InvalidRequest, NotFound, UnusableInput
from app.core.permissions import Action
from app.core.validation import mistakes
from app.integrations.redcap import setup as redcap
from app.integrations.redcap.check import ConnectionCheck, check_new
from app.integrations.redcap.mapping import NewConnection
from app.integrations.redcap.reconciliation import reconcile
from app.integrations.redcap.settling import Settlement, settle
from app.integrations.webhooks import subscriptions as webhooks
from app.tabular.documents import parse_document

pages = Pages("/trials/{trial_id}")
HOOKS = Action.MANAGE_WEBHOOKS


@pages.get("/webhooks", HOOKS)
def list_webhooks(context: PageContext) -> Response:
    return context.render(
        "running/webhooks.html", hooks=webhooks.list_webhooks(context.call, context.trial.id).items
    )


@pages.post("/webhooks", HOOKS, again=list_webhooks, error_fields={InvalidRequest: "url"})
def add_webhook(context: PageContext) -> Response:
    if not context.texts("events"):
        raise FieldErrors({"events": "Tick at least one."})
    new = webhooks.NewWebhook.model_validate(
        {"url": context.text("url").strip(), "events": context.texts("events")}
    )
    return context.render(
        "running/webhook_added.html", hook=webhooks.register(context.call, context.trial.id, new)
    )


def _webhook_page(context: PageContext, tested: webhooks.Tested | None) -> Response:
    call, trial_id, hook_id = context.call, context.trial.id, context.param("webhook_id")
    statuses: tuple[webhooks.Status, ...] = get_args(webhooks.Status)
    page = webhooks.list_deliveries(
        call, trial_id, hook_id, one_of(context, "status", statuses), context.query("cursor")
    )
    for hook in webhooks.list_webhooks(call, trial_id).items:
        if hook.id == hook_id:
            return context.render(
                "running/webhook.html", hook=hook, page=page, statuses=statuses, tested=tested
            )
    raise NotFound("The webhook has just been removed.")


@pages.get("/webhooks/{webhook_id}", HOOKS)
def webhook(context: PageContext) -> Response:
    return _webhook_page(context, None)


@pages.post("/webhooks/{webhook_id}/test", HOOKS)
async def test_webhook(context: PageContext) -> Response:
    tested = await webhooks.test(context.call, context.trial.id, context.param("webhook_id"))
    return await run_in_threadpool(_webhook_page, context, tested)


@pages.post("/webhooks/{webhook_id}/deliveries/{delivery_id}/resend", HOOKS, again=webhook)
def resend(context: PageContext) -> Response:
    hook_id = context.param("webhook_id")
    webhooks.resend(context.call, context.trial.id, hook_id, context.param("delivery_id"))
    return context.redirect(f"{context.home}/webhooks/{hook_id}", "The delivery will be tried again now.")


@pages.post("/webhooks/{webhook_id}/remove", HOOKS, again=webhook)
def remove_webhook(context: PageContext) -> Response:
    require_tick(context, "sure")
    webhooks.remove(context.call, context.trial.id, context.param("webhook_id"))
    return context.redirect(f"{context.home}/webhooks", "The webhook is removed.")


@pages.get("/redcap", Action.VIEW_REDCAP)
def redcap_queue(context: PageContext) -> Response:
    try:
        connection = redcap.view(context.call, context.trial.id, context.randomization)
    except NotFound:
        return context.render("running/redcap_absent.html")
    statuses: tuple[redcap.Status, ...] = get_args(redcap.Status)
    status, record = one_of(context, "status", statuses), context.query("record")
    page = redcap.list_queue(
        context.call, context.trial.id, status, record, context.query("cursor"), context.randomization
    )
    return context.render("running/redcap.html", connection=connection, page=page, statuses=statuses)


@pages.post("/redcap/poll", Action.CONNECT_REDCAP, again=redcap_queue)
def poll(context: PageContext) -> Response:
    redcap.poll_now(context.call, context.trial.id, context.randomization)
    return context.redirect(
        context.in_randomization("/redcap"), "The connector is looking now. Reload this page in a moment."
    )


@pages.post("/redcap/settle", Action.CONNECT_REDCAP, again=redcap_queue)
def settle_record(context: PageContext) -> Response:
    typed = {name: context.text(name).strip() for name in ("record", "how", "reason")}
    settlement = Settlement.model_validate(
        {**typed, "participant": optional(context, "participant"), "randomization": context.randomization}
    )
    settle(context.call, context.trial.id, settlement)
    said = "The record is settled, and the connector is looking at it. Reload this page in a moment."
    return context.redirect(context.in_randomization("/redcap"), said)


@pages.post("/redcap/reconciliation", Action.VIEW_REDCAP, again=redcap_queue)
async def reconciliation(context: PageContext) -> Response:
    return context.render(
        "running/reconciliation.html",
        found=await reconcile(context.call, context.trial.id, context.randomization),
    )


def _typed_connection(context: PageContext) -> NewConnection:
    try:
        settings = parse_document(context.text("settings"))
        if not isinstance(settings, dict):
            raise FieldErrors({"settings": "Give each setting a name, as the example does."})
        token = optional(context, "token") or settings.get("token")
        return NewConnection.model_validate(
            {"randomization": context.randomization, **settings, "token": token}
        )
    except ValidationError as invalid:
        found = mistakes(invalid.errors())
        field = "token" if found[0].path == ("token",) else "settings"
        raise FieldErrors({field: " ".join(one.explanation.replace("`", "") for one in found)}) from None
    except UnusableInput as unreadable:
        raise FieldErrors({"settings": str(unreadable)}) from None


@pages.get("/redcap/connect", Action.CONNECT_REDCAP)
def connection_form(context: PageContext, checked: ConnectionCheck | None = None) -> Response:
    return context.render("running/redcap_connect.html", checked=checked)


@pages.post("/redcap/check", Action.CONNECT_REDCAP, again=connection_form)
async def check_connection(context: PageContext) -> Response:
    checked = await check_new(context.call, context.trial.id, _typed_connection(context))
    return await run_in_threadpool(connection_form, context, checked)


@pages.post("/redcap/connect", Action.CONNECT_REDCAP, again=connection_form)
def connect(context: PageContext) -> Response:
    connection = redcap.connect(context.call, context.trial.id, _typed_connection(context))
    return context.render("running/redcap_connected.html", connection=connection)


@pages.post("/redcap/trigger", Action.CONNECT_REDCAP, again=redcap_queue)
def replace_trigger(context: PageContext) -> Response:
    connection = redcap.replace_trigger(context.call, context.trial.id, context.randomization)
    return context.render("running/redcap_connected.html", connection=connection)


@pages.post("/redcap/disconnect", Action.CONNECT_REDCAP, again=redcap_queue)
def disconnect(context: PageContext) -> Response:
    require_tick(context, "sure")
    redcap.disconnect(context.call, context.trial.id, context.randomization)
    return context.redirect(context.in_randomization("/redcap"), "REDCap is disconnected.")
