import json
from collections import Counter
from datetime import UTC, datetime

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from app.integrations import outbox
from app.proof.verifier import AuditorEvidence, Verification
from tests.support.client import WHY, ok, refused
from tests.support.faults import failing_commit
from tests.support.service import wait_for


def register(trial, receiver, *events):
    body = {"url": receiver.url} | ({"events": events} if events else {})
    return ok(trial.statistician.post("/webhooks", body), 201)


def deliveries(trial, hook, **params):
    return ok(trial.statistician.get(f"/webhooks/{hook['id']}/deliveries", **params))["items"]


def test_every_kind_of_event_arrives_signed_and_without_an_arm_or_code(service, receiver):
    trial = service.trial(arms=[{"code": "Verum"}, {"code": "Dummy"}])
    hook = register(trial, receiver)
    trial.enroll("Pé1")
    ok(trial.investigator.post("/enrollments/AAA01/corrections", WHY | {"kind": "withdrawn"}))
    ok(trial.investigator.post("/enrollments/AAA01/unblinding", {"reason": "Verum, surely"}))
    ok(trial.statistician.post("/pause", WHY))
    wait_for(lambda: not deliveries(trial, hook, status="pending"))
    sent = [Webhook(hook["secret"]).verify(body, headers) for headers, body in receiver.calls]
    by_type = {message["type"]: message["data"] for message in sent}
    assert set(by_type) == {
        "enrollment.assigned",
        "enrollment.corrected",
        "participant.unblinded",
        "trial.paused",
        "checkpoint.created",
    }
    assert by_type["enrollment.assigned"] == {
        "trial": "demo",
        "participant": "Pé1",
        "number": "AAA01",
        "site": "AAA",
        "stratum": {"risk": "low"},
    }
    assert "Verum" not in str(sent)
    assert "Dummy" not in str(sent)
    kept = {n: m["data"]["checkpoint"] for n, m in enumerate(sent) if m["type"] == "checkpoint.created"}
    assert len(Verification(trial.export().splitlines(), AuditorEvidence(service.key, kept)).checkpoints) >= 4
    with pytest.raises(WebhookVerificationError):
        Webhook(hook["secret"]).verify(receiver.calls[0][1] + b" ", receiver.calls[0][0])
    assert hook["secret"] not in trial.statistician.get("/webhooks").text + repr(service.dump())


@pytest.mark.parametrize("landed", [False, True])
def test_a_delivery_exists_exactly_when_its_event_does(service, trial, receiver, landed):
    hook, enroller = register(trial, receiver, "enrollment"), trial.enroller
    ok(enroller.get())  # An account's first use is a commit of its own.
    with failing_commit(service.store, landed):
        refused(enroller.enroll("P1"), 503, "outcome_unknown")
    assert len(deliveries(trial, hook)) == landed


def test_a_failed_delivery_is_retried_under_one_id_then_seen_and_sent_again(
    service, trial, receiver, monkeypatch
):
    monkeypatch.setattr(outbox, "RETRY_SECONDS", (0, 0))
    receiver.status = 500
    hook = register(trial, receiver, "enrollment")
    trial.enroll("P1")
    (failed,) = wait_for(lambda: deliveries(trial, hook, status="failed"))
    assert (failed["attempts"], failed["error"]) == (3, "The receiver answered 500.")
    receiver.status = 200
    ok(trial.statistician.post(f"/webhooks/{hook['id']}/deliveries/{failed['id']}/resend"))
    wait_for(lambda: deliveries(trial, hook, status="delivered"))
    assert [headers["webhook-id"] for headers, _ in receiver.calls] == [failed["id"]] * 4


def test_the_retries_are_the_standards():
    now, failure = datetime.now(UTC), outbox.Attempt(302, "failed")
    dues = [
        outbox._after({"attempts": earlier, "endpoint": "hook"}, failure)["due_at"] for earlier in range(10)
    ]
    minutes = [round((datetime.fromisoformat(due) - now).total_seconds() / 60) for due in dues[:-1]]
    assert minutes == [0, 5, 30, 120, 300, 600, 840, 1200, 1440]
    assert dues[-1] is None


def test_a_receiver_that_is_gone_is_disabled(trial, receiver):
    receiver.status = 410
    hook = register(trial, receiver, "enrollment")
    trial.enroll("P1")
    wait_for(lambda: deliveries(trial, hook, status="failed"))
    trial.enroll("P2")
    assert ok(trial.statistician.get("/webhooks"))["items"][0]["state"] == "disabled"
    wait_for(lambda: len(deliveries(trial, hook, status="failed")) == 2)
    assert len(receiver.calls) == 1


def test_a_stuck_receiver_holds_up_no_enrollment_and_a_restart_loses_nothing(
    service, trial, receiver, monkeypatch
):
    monkeypatch.setattr(outbox, "LEASE_SECONDS", 0)
    receiver.held = True
    hook = register(trial, receiver, "enrollment")
    trial.enroll("P0")
    wait_for(lambda: receiver.calls)
    for n in range(1, 5):
        trial.enroll(f"P{n}")
    assert len(deliveries(trial, hook, status="pending")) == 5
    service.stop()
    receiver.held = False
    service.start()
    wait_for(lambda: len(deliveries(trial, hook, status="delivered")) == 5)
    assert {message["data"]["participant"] for message in receiver.messages} == {f"P{n}" for n in range(5)}


def test_several_processes_send_each_message_once(postgres, spawn, receiver):
    url = postgres.new_database()
    one, _ = spawn(database_url=url), spawn(database_url=url)
    trial = one.trial(slots_per_stratum=110)
    hook = register(trial, receiver, "enrollment")
    for n in range(110):
        trial.enroll(n)
    wait_for(lambda: not deliveries(trial, hook, status="pending"))
    assert Counter(m["data"]["participant"] for m in receiver.messages) == Counter(map(str, range(110)))
    cursor = ok(trial.statistician.get(f"/webhooks/{hook['id']}/deliveries"))["next"]
    assert len(deliveries(trial, hook, cursor=cursor)) == 10


def test_the_commands(sqlite, run, receiver):
    user = sqlite.trial().statistician
    unlisted = receiver.url.replace("127.0.0.1", "localhost")
    assert "SEALEDLOT_OUTBOUND_HOSTS" in run("webhook", "add", "demo", unlisted, user=user, status=1).err
    hook = json.loads(
        run("webhook", "add", "demo", receiver.url, "--events", "state", "--format", "json", user=user).out
    )["id"]
    run("webhook", "test", "demo", hook, user=user)
    assert receiver.messages[0]["type"] == "webhook.test"
    receiver.status = 404
    assert "404" in run("webhook", "test", "demo", hook, user=user, status=1).out
    ok(user.post("/pause", WHY))
    (waiting,) = json.loads(run("webhook", "deliveries", "demo", hook, "--format", "json", user=user).out)[
        "items"
    ]
    run("webhook", "resend", "demo", hook, waiting["id"], user=user)
    run("webhook", "remove", "demo", hook, user=user)
    assert hook not in run("webhook", "list", "demo", user=user).out


def test_an_amendment_is_announced_without_its_secrets(sqlite, receiver):
    trial = sqlite.trial()
    register(trial, receiver, "state")
    changes = {"title": "New", "method": {"kind": "simple"}}
    ok(trial.statistician.post("/amendments", WHY | {"changes": changes, "retire_lists": True}))
    message = json.loads(wait_for(lambda: receiver.calls)[0][1])
    assert (message["type"], message["data"]["new_period"]) == ("trial.amended", True)
    assert message["data"]["changes"] == [
        {"field": "title", "old": "Demo", "new": "New"},
        {"field": "method"},
    ]
