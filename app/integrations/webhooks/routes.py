from app.call import Page
from app.integrations.webhooks import managing
from app.integrations.webhooks.managing import MANAGE, Delivery, Status, Webhook
from app.refusals import HostNotAllowed, WrongState
from app.web.routing import Calling, Routes

routes = Routes("Webhooks", "/v1/trials/{trial_id}/webhooks")


@routes.post("", MANAGE, status_code=201, refuses=[HostNotAllowed])
def register_webhook(call: Calling, trial_id: str, new: managing.NewWebhook) -> managing.WebhookWithSecret:
    """Send this trial's events to a URL, signed to Standard Webhooks. No payload holds an arm or a code."""
    return managing.register(call, trial_id, new)


@routes.get("", MANAGE)
def list_webhooks(call: Calling, trial_id: str) -> Page[Webhook]:
    """The trial's endpoints."""
    return managing.list_webhooks(call, trial_id)


@routes.delete("/{webhook_id}", MANAGE)
def remove_webhook(call: Calling, trial_id: str, webhook_id: str) -> Webhook:
    """Remove an endpoint, with whatever it has not been sent yet."""
    return managing.remove(call, trial_id, webhook_id)


@routes.post("/{webhook_id}/test", MANAGE)
async def test_webhook(call: Calling, trial_id: str, webhook_id: str) -> managing.Tested:
    """Send a `webhook.test` message now, once, and say how it went."""
    return await managing.test(call, trial_id, webhook_id)


@routes.get("/{webhook_id}/deliveries", MANAGE)
def list_deliveries(
    call: Calling, trial_id: str, webhook_id: str, status: Status | None = None, cursor: str | None = None
) -> Page[Delivery]:
    """An endpoint's deliveries, newest first."""
    return managing.list_deliveries(call, trial_id, webhook_id, status, cursor)


@routes.post("/{webhook_id}/deliveries/{delivery_id}/resend", MANAGE, refuses=[WrongState])
def resend_delivery(call: Calling, trial_id: str, webhook_id: str, delivery_id: str) -> Delivery:
    """Start a failed or waiting delivery's attempts afresh. A disabled endpoint becomes active again."""
    return managing.resend(call, trial_id, webhook_id, delivery_id)
