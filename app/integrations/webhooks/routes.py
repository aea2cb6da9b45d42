from app.core.errors import HostNotAllowed, WrongState
from app.core.pagination import Page
from app.integrations.webhooks import subscriptions
from app.integrations.webhooks.subscriptions import MANAGE, Delivery, Status, Webhook
from app.web.router import Calling, Routes

routes = Routes("Webhooks", "/v1/trials/{trial_id}/webhooks")


@routes.post("", MANAGE, status_code=201, refuses=[HostNotAllowed])
def register_webhook(
    call: Calling, trial_id: str, new: subscriptions.NewWebhook
) -> subscriptions.WebhookWithSecret:
    """Send this trial's events to a URL, signed to Standard Webhooks. No payload holds an arm or a code."""
    return subscriptions.register(call, trial_id, new)


@routes.get("", MANAGE)
def list_webhooks(call: Calling, trial_id: str) -> Page[Webhook]:
    """The trial's endpoints."""
    return subscriptions.list_webhooks(call, trial_id)


@routes.delete("/{webhook_id}", MANAGE)
def remove_webhook(call: Calling, trial_id: str, webhook_id: str) -> Webhook:
    """Remove an endpoint, with whatever it has not been sent yet."""
    return subscriptions.remove(call, trial_id, webhook_id)


@routes.post("/{webhook_id}/test", MANAGE, changes_nothing=True)
async def test_webhook(call: Calling, trial_id: str, webhook_id: str) -> subscriptions.Tested:
    """Send a `webhook.test` message now, once, and say how it went."""
    return await subscriptions.test(call, trial_id, webhook_id)


@routes.get("/{webhook_id}/deliveries", MANAGE)
def list_deliveries(
    call: Calling, trial_id: str, webhook_id: str, status: Status | None = None, cursor: str | None = None
) -> Page[Delivery]:
    """An endpoint's deliveries, newest first."""
    return subscriptions.list_deliveries(call, trial_id, webhook_id, status, cursor)


@routes.post("/{webhook_id}/deliveries/{delivery_id}/resend", MANAGE, refuses=[WrongState])
def resend_delivery(call: Calling, trial_id: str, webhook_id: str, delivery_id: str) -> Delivery:
    """Start a failed or waiting delivery's attempts afresh. A disabled endpoint becomes active again."""
    return subscriptions.resend(call, trial_id, webhook_id, delivery_id)
