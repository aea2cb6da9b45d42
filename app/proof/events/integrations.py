"""Events about webhooks and REDCap. They name a host, never a whole URL, whose path may be a secret."""

from app.core.names import MAIN
from app.core.text import in_words
from app.proof.events.base import Event


class WebhookAdded(Event):
    name = "webhook.added"
    webhook: str
    host: str
    events: list[str]

    def sentence(self) -> str:
        return f"Added the webhook {self.webhook}, which sends to {self.host}: {in_words(self.events)}."


class WebhookRemoved(Event):
    name = "webhook.removed"
    webhook: str

    def sentence(self) -> str:
        return f"Removed the webhook {self.webhook}."


class WebhookDisabled(Event):
    name = "webhook.disabled"
    webhook: str

    def sentence(self) -> str:
        return f"Disabled the webhook {self.webhook}, as its receiver asked."


class WebhookResent(Event):
    name = "webhook.resent"
    webhook: str
    delivery: str

    def sentence(self) -> str:
        return f"Sent a delivery of the webhook {self.webhook} again."


class RedcapConnected(Event):
    name = "redcap.connected"
    host: str
    project: int
    writes: list[str]
    randomization: str = MAIN

    def sentence(self) -> str:
        writes = in_words(self.writes)
        return f"Connected the REDCap project {self.project} at {self.host}, which is sent: {writes}."


class RedcapDisconnected(Event):
    name = "redcap.disconnected"
    randomization: str = MAIN

    def sentence(self) -> str:
        return "Disconnected REDCap."


class RedcapTriggerReplaced(Event):
    name = "redcap.trigger_replaced"

    def sentence(self) -> str:
        return "Replaced the secret of REDCap's trigger."


class RedcapSettled(Event):
    name = "redcap.settled"
    participant: str
    number: str
    site: str
    how: str

    def sentence(self) -> str:
        whose = "is no longer" if self.how == "free_id" else "is still"
        return f"Settled that the REDCap record which lost the code of {self.number} {whose} theirs."


class RedcapReconciled(Event):
    name = "redcap.reconciled"
    records: int
    discrepancies: int

    def sentence(self) -> str:
        return f"Compared the codes with REDCap's. Discrepancies: {self.discrepancies}."
