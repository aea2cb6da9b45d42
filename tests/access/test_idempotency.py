"""With an Idempotency-Key, every change is made once, and a repeat gets the first reply."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from starlette.responses import Response

from app.core.clock import later
from app.core.errors import OutcomeUnknown
from app.integrations.redcap.claims import LOST, add_claims
from app.server import ROUTES
from tests.support.client import WHY, ok, refused
from tests.support.connected import settings
from tests.support.designs import blocks, design
from tests.support.redcap import Redcap

KITS = {"blinding": "blinded", "kits": {"reserve": 1, "visits": [{"name": "later"}]}}
MORE = WHY | {"slots": 100}
P1 = {"participant": "P1", "site": "AAA", "stratum": {"risk": "low"}}
SECRETS = ("token", "path", "secret", "trigger_path", "links")
# What a repeat may add to a log: that an arm or a code was shown again.
LOOKS = {"enrollment.repeated", "enrollment.viewed", "kits.viewed"}


class Twice:
    """Sends each change twice under one key, and compares the replies and the logs."""

    def __init__(self, service):
        self.service = service
        self.routes = set()
        self.count = 0

    def changes_logged(self):
        lines = (row["line"] for row in self.service.sql("SELECT line FROM entries"))
        events = (re.search(rb'"event":"(.+?)"', bytes(line))[1].decode() for line in lines)
        return sum(event not in LOOKS for event in events)

    def __call__(self, user, path, body=None, method="POST", **options):
        self.count += 1
        first = user.request(method, path, body, key=f"key {self.count}", **options)
        reply = ok(first)
        logged = self.changes_logged()
        second = user.request(method, path, body, key=f"key {self.count}", **options)
        repeat = ok(second, first.status_code)
        assert self.changes_logged() == logged, path
        if secret := next((name for name in SECRETS if reply.get(name)), None):
            assert "shown only once" in repeat.pop("notice")
            assert repeat == reply | {secret: None}
        else:
            assert second.content == first.content, path
        for route in ROUTES:
            if method in route.methods and route.path_regex.match(first.url.path):
                self.routes.add(route.name)
        return reply


def accounts(twice, admin):
    twice(admin, "/v1/principals", {"name": "ann", "grants": [{"role": "statistician", "trial": "x"}]})
    twice(admin, "/v1/principals/ann/grants", {"role": "statistician", "trial": "y"})
    twice(admin, "/v1/principals/ann/grants/1", method="DELETE")
    twice(admin, "/v1/principals/ann/email", {"email": "ann@example.org"}, method="PUT")
    twice(admin, "/v1/me/notices", {"off": ["recovery"]}, method="PUT")
    twice(admin, "/v1/invitations", content=b"name,role\nbo,admin\n")
    for step in ("rotate", "invitation", "revoke"):
        twice(admin, f"/v1/principals/ann/{step}")


def imported_lists(twice, service):
    trial = service.draft(
        id="own", method={"kind": "imported"}, slots_per_stratum=None, factors=None, sites=[{"code": "AAA"}]
    )
    twice(trial.statistician, "/list", method="PUT", content=b"site,arm\nAAA,T\nAAA,C\n")
    trial.seal()
    twice(trial.statistician, "/list", content=b"site,arm\nAAA,C\nAAA,T\n", reason="more")


def running(twice, statistician):
    for step in ("pause", "resume", "sites/BBB/deactivate", "sites/BBB/reactivate"):
        twice(statistician, f"/{step}", WHY)
    twice(statistician, "/amendments", WHY | {"retire_lists": True})
    for step in ("close", "reopen", "resume"):
        twice(statistician, f"/{step}", WHY)
    twice(statistician, "/sites", {"code": "CCC"})
    twice(statistician, "/levels", {"factor": "risk", "level": "medium"})
    twice(statistician, "/extensions", MORE)
    twice(statistician, "/caps", WHY | {"caps": [{"limit": 50}]}, method="PUT")


def at_a_site(twice, trial):
    twice(trial.pharmacist, "/kits", {"counts": {"T": 9, "C": 9}})
    twice(trial.pharmacist, "/kits/uploads", content=b"kit,arm\nK71,T\nK28,C\n")
    shipped = twice(trial.pharmacist, "/kits/shipments", {"site": "AAA", "counts": {"T": 6, "C": 6}})["items"]
    twice(trial.pharmacist, "/kits/marks", WHY | {"kits": [shipped[0]["code"]], "status": "damaged"})
    twice(
        trial.investigator,
        "/outside-assignments",
        P1 | WHY | {"participant": "P2", "kit": shipped[1]["code"]},
    )
    kit = twice(trial.enroller, "/enrollments", P1)["kit"]
    twice(trial.investigator, "/enrollments/AAA01/kit", WHY | {"kit": kit})
    twice(trial.enroller, "/enrollments/AAA01/dispensings", {"visit": "later"})
    twice(trial.pharmacist, "/kits", {"counts": {"T": 2}, "lot": "L"})
    order = twice(trial.pharmacist, "/kits/orders", {"site": "AAA", "counts": {"T": 2}})
    twice(trial.enroller, f"/kits/orders/{order['id']}/receipt", {"quarantine": True})
    one, other = (label["code"] for label in order["kits"])
    twice(trial.pharmacist, "/kits/expiry", WHY | {"kits": [one], "expires": "2099-01-31"})
    twice(trial.pharmacist, "/kits/returns", WHY | {"kits": [one]})
    twice(trial.investigator, "/kits/unblinding", WHY | {"kit": other})
    twice(trial.investigator, "/enrollments/AAA01/corrections", WHY | {"kind": "withdrawn"})
    twice(trial.investigator, "/enrollments/AAA01/unblinding", WHY)


def integrations(twice, service, redcap):
    trial = service.trial(id="linked")
    # A delivery that is acknowledged cannot be sent again.
    redcap.intercept = lambda kind, answer: Response(status_code=500) if kind == "stray" else answer()
    hook = twice(trial.statistician, "/webhooks", {"url": f"{redcap.url}no-hook"})["id"]
    delivery = ok(trial.statistician.get(f"/webhooks/{hook}/deliveries"))["items"][0]["id"]
    twice(trial.statistician, f"/webhooks/{hook}/deliveries/{delivery}/resend")
    twice(trial.statistician, f"/webhooks/{hook}", method="DELETE")
    twice(trial.enroller, "/redcap", settings(redcap), method="PUT")
    twice(trial.enroller, "/redcap/trigger")
    twice(trial.enroller, "/redcap/poll")
    trial.enroll("gone")
    with service.store.write() as tx:
        add_claims(tx, trial.id, LOST, ["gone"])
    twice(trial.investigator, "/redcap/settlements", WHY | {"record": "gone", "how": "free_id"})
    twice(trial.enroller, "/redcap", method="DELETE")


def test_every_route_that_changes_something_does_it_once(service):
    twice = Twice(service)
    accounts(twice, service.admin)
    imported_lists(twice, service)
    twice(service.designer, "/v1/trials", design(id="other"))
    twice(service.designer, "/v1/trials/other", method="DELETE")
    trial = service.draft(**KITS)
    twice(trial.statistician, "", design(**KITS, title="Edited"), method="PUT")
    twice(trial.statistician, "/rehearsals")
    trial.first_checkpoint = twice(trial.statistician, "/seal")["checkpoint"]
    running(twice, trial.statistician)
    at_a_site(twice, trial)
    twice(trial.auditor, "/audit/redactions", WHY | {"entry": trial.entries("trial.paused")[0]["seq"]})
    twice(trial.statistician, "/close", WHY)
    twice(trial.statistician, "/release", WHY | {"database_locked": True})
    redcap = Redcap()
    try:
        integrations(twice, service, redcap)
    finally:
        redcap.stop()
    assert twice.routes == {route.name for route in ROUTES if route.takes_key}
    trial.verify()


def sizes(trial):
    return {item["slots"] for item in ok(trial.statistician.get("/lists"))["items"]}


def test_calls_that_arrive_together_with_one_key_are_carried_out_once(trial):
    for user, path, body in ((trial.statistician, "/extensions", MORE), (trial.enroller, "/enrollments", P1)):
        with ThreadPoolExecutor(6) as pool:
            sent = [pool.submit(user.post, path, body, key="k") for _ in range(6)]
        assert len({str(ok(reply.result(), 201)) for reply in sent}) == 1
    assert sizes(trial) == {112}


def test_a_key_belongs_to_one_request_of_one_principal(sqlite):
    trial = sqlite.trial()
    ok(trial.statistician.post("/extensions", MORE, key="k"))
    refused(
        trial.statistician.post("/extensions", MORE | {"slots": 4}, key="k"), 422, "idempotency_key_reused"
    )
    refused(trial.statistician.post("/pause", WHY, key="k"), 422, "idempotency_key_reused")
    ok(trial.user("statistician").post("/extensions", MORE, key="k"))
    assert sizes(trial) == {212}
    ok(trial.enroller.post("/enrollments", P1, key="k"), 201)
    other = P1 | {"participant": "P2"}
    refused(trial.enroller.post("/enrollments", other, key="k"), 422, "idempotency_key_reused")
    refused(trial.enroller.post("/enrollments", other, key="k" * 256), 422, "invalid_request")
    ok(trial.enroller.post("/enrollments", other, key="k" * 255), 201)


def test_a_refusal_is_not_kept_and_a_reply_is_kept_for_a_week(sqlite, monkeypatch):
    trial = sqlite.trial()
    refused(trial.statistician.post("/resume", WHY, key="k"), 409, "wrong_state")
    ok(trial.statistician.post("/extensions", MORE, key="k"))
    for days, size in ((6.9, 112), (7.1, 212)):
        then = later(days * 86400)
        with monkeypatch.context() as patch:
            patch.setattr("app.core.clock.now", lambda then=then: then)
            ok(trial.statistician.post("/extensions", MORE, key="k"))
        assert sizes(trial) == {size}
    assert len(sqlite.sql("SELECT id FROM kept_replies")) == 1


def test_a_kept_reply_goes_only_to_a_caller_who_may_still_see_it_and_its_arm_is_logged(sqlite):
    trial = sqlite.trial(blinding="blinded")
    trial.enroll("P1")
    doctor = trial.user("investigator", ["AAA"], name="doctor")
    for _ in range(2):
        ok(doctor.post("/enrollments/AAA01/unblinding", WHY, key="k"))
    assert len(trial.entries("participant.unblinded")) == 1
    assert [entry["data"]["revealed"] for entry in trial.entries("enrollment.viewed")] == [True]
    ok(
        sqlite.admin.post(
            "/v1/principals/doctor/grants", {"role": "investigator", "trial": "demo", "sites": ["BBB"]}
        )
    )
    ok(sqlite.admin.request("DELETE", "/v1/principals/doctor/grants/1"))
    refused(doctor.post("/enrollments/AAA01/unblinding", WHY, key="k"), 404, "not_found")


def test_a_kept_reply_has_one_size_for_every_arm_and_method_and_holds_no_clear_text(sqlite):
    def kept_sizes():
        rows = sqlite.sql("SELECT sealed FROM kept_replies")
        assert not any(b"AAA" in row["sealed"] and b"risk" in row["sealed"] for row in rows)
        sqlite.sql("DELETE FROM kept_replies")
        return {len(row["sealed"]) for row in rows}

    trial = sqlite.trial(arms=[{"code": "T"}, {"code": "C" * 20, "name": "\U0001f600" * 100}])
    for number in range(4):
        ok(trial.enroller.post("/enrollments", P1 | {"participant": f"P{number}"}, key=str(number)))
    assert len(kept_sizes()) == 1
    for name, method in (("a", {"kind": "simple"}), ("b", blocks(*range(2, 42, 2)))):
        ok(sqlite.designer.post("/v1/trials", design(id=name, method=method), key=name))
    assert len(kept_sizes()) == 1


@pytest.mark.parametrize(
    ("path", "body", "key", "advice"),
    [
        ("/extensions", MORE, None, "Look whether it did"),
        ("/extensions", MORE, "k", "with the same Idempotency-Key"),
        ("/enrollments", P1, None, "never opens a second envelope"),
    ],
)
def test_the_advice_after_a_lost_commit_is_true_for_the_call(sqlite, monkeypatch, path, body, key, advice):
    trial = sqlite.trial()
    user = trial.enroller if body is P1 else trial.statistician

    def lose_the_confirmation(*_):
        raise OutcomeUnknown("The database did not confirm the work.")

    with monkeypatch.context() as patch:
        patch.setattr(sqlite.store.checkpoints, "note", lose_the_confirmation)
        assert advice in refused(user.post(path, body, key=key), 503, "outcome_unknown")
    if key:
        ok(user.post(path, body, key=key), 201)
        assert sizes(trial) == {112}
