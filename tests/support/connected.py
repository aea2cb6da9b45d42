"""A trial that is connected to the stand-in REDCap."""

from tests.support.client import ok
from tests.support.redcap import GROUP, TOKEN
from tests.support.service import wait_for

READY = {GROUP: "aaa", "risk": "0", "eligibility_complete": "2"}


def settings(redcap, **changes):
    """A change to None removes the field."""
    document = {"url": redcap.url, "token": TOKEN, "project_id": 42, "form": "eligibility"}
    document |= {"factors": {"risk": "risk"}, "write": {"code": "rand_code", "arm": "rand_arm"}}
    return {name: value for name, value in (document | changes).items() if value is not None}


class Connected:
    def __init__(self, trial, redcap, user=None, **changes):
        self.trial, self.redcap, self.user = trial, redcap, user or trial.enroller
        self.reply = ok(self.user.request("PUT", "/redcap", settings(redcap, **changes)), 200)
        redcap.trigger_url = trial.service.url + self.reply["trigger_path"]
        wait_for(lambda: self.view()["polled_at"])

    def view(self):
        return ok(self.trial.statistician.get("/redcap"))

    def queue(self):
        return {row["record"]: row for row in ok(self.trial.statistician.get("/redcap/queue"))["items"]}

    def idle(self):
        wait_for(lambda: "pending" not in self.view()["records"])
        return self.queue()

    def save(self, record, **values):
        """Saves the record in REDCap, and returns its row once the connector is done with it."""
        ok(self.redcap.save(record, **values), 204)
        return self.idle().get(record)

    def poll(self):
        before = ok(self.user.post("/redcap/poll"), 202)["polled_at"]
        wait_for(lambda: self.view()["polled_at"] != before)
        return self.idle()

    def assigned(self):
        return [entry["data"]["participant"] for entry in self.trial.entries("enrollment.assigned")]

    def code(self, participant):
        return ok(self.trial.analyst.get("/enrollments", participant=participant))["items"][0]["code"]
