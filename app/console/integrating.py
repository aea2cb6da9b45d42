"""Webhooks, and REDCap's queue and reconciliation."""

from typing import get_args

from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from app.console.asking import Ask
from app.console.forms import FieldErrors
from app.console.once import once
from app.console.pages import Pages
from app.console.typed import one_of, require_tick
from app.integrations.redcap import managing as redcap
from app.integrations.redcap.reconciling import reconcile
from app.integrations.webhooks import managing as webhooks
from app.permissions import Action
from app.refusals import HostNotAllowed, InvalidRequest, NotFound

pages = Pages("/trials/{trial_id}")
HOOKS = Action.MANAGE_WEBHOOKS


@pages.get("/webhooks", HOOKS)
def list_webhooks(ask: Ask) -> Response:
    return ask.render("running/webhooks.html", hooks=webhooks.list_webhooks(ask.call, ask.trial.id).items)


@pages.post("/webhooks", HOOKS, again=list_webhooks, blame={HostNotAllowed: "url", InvalidRequest: "url"})
def add_webhook(ask: Ask) -> Response:
    if not ask.texts("events"):
        raise FieldErrors({"events": "Tick at least one."})
    new = webhooks.NewWebhook.model_validate({"url": ask.text("url").strip(), "events": ask.texts("events")})
    return ask.render("running/webhook_added.html", hook=webhooks.register(once(ask), ask.trial.id, new))


def _webhook_page(ask: Ask, tested: webhooks.Tested | None) -> Response:
    call, trial_id, hook_id = ask.call, ask.trial.id, ask.param("webhook_id")
    statuses: tuple[webhooks.Status, ...] = get_args(webhooks.Status)
    page = webhooks.list_deliveries(
        call, trial_id, hook_id, one_of(ask, "status", statuses), ask.query("cursor")
    )
    for hook in webhooks.list_webhooks(call, trial_id).items:
        if hook.id == hook_id:
            return ask.render("running/webhook.html", hook=hook, page=page, statuses=statuses, tested=tested)
    raise NotFound("The webhook has just been removed.")


@pages.get("/webhooks/{webhook_id}", HOOKS)
def webhook(ask: Ask) -> Response:
    return _webhook_page(ask, None)


@pages.post("/webhooks/{webhook_id}/test", HOOKS)
async def test_webhook(ask: Ask) -> Response:
    tested = await webhooks.test(ask.call, ask.trial.id, ask.param("webhook_id"))
    return await run_in_threadpool(_webhook_page, ask, tested)


@pages.post("/webhooks/{webhook_id}/deliveries/{delivery_id}/resend", HOOKS, again=webhook)
def resend(ask: Ask) -> Response:
    hook_id = ask.param("webhook_id")
    webhooks.resend(ask.call, ask.trial.id, hook_id, ask.param("delivery_id"))
    return ask.redirect(f"{ask.home}/webhooks/{hook_id}", "The delivery will be tried again now.")


@pages.post("/webhooks/{webhook_id}/remove", HOOKS, again=webhook)
def remove_webhook(ask: Ask) -> Response:
    require_tick(ask, "sure")
    webhooks.remove(ask.call, ask.trial.id, ask.param("webhook_id"))
    return ask.redirect(f"{ask.home}/webhooks", "The webhook is removed.")


@pages.get("/redcap", Action.VIEW_REDCAP)
def redcap_queue(ask: Ask) -> Response:
    try:
        connection = redcap.view(ask.call, ask.trial.id)
    except NotFound:
        return ask.render("running/redcap_absent.html")
    statuses: tuple[redcap.Status, ...] = get_args(redcap.Status)
    status, record = one_of(ask, "status", statuses), ask.query("record")
    page = redcap.list_queue(ask.call, ask.trial.id, status, record, ask.query("cursor"))
    return ask.render("running/redcap.html", connection=connection, page=page, statuses=statuses)


@pages.post("/redcap/poll", Action.CONNECT_REDCAP, again=redcap_queue)
def poll(ask: Ask) -> Response:
    redcap.poll_now(ask.call, ask.trial.id)
    return ask.redirect(f"{ask.home}/redcap", "The connector is looking now. Reload this page in a moment.")


@pages.post("/redcap/reconciliation", Action.VIEW_REDCAP, again=redcap_queue)
async def reconciliation(ask: Ask) -> Response:
    return ask.render("running/reconciliation.html", found=await reconcile(ask.call, ask.trial.id))
