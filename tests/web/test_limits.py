import json
import threading
from concurrent.futures import ThreadPoolExecutor

from sqlalchemy import event

from app.audit import refusals
from app.storage import batches, checkpoints
from tests.support.client import HTTP, ok, refused
from tests.support.faults import failing_commit
from tests.support.service import wait_for


def test_nobody_can_flood_a_log_with_refusals_and_honest_calls_go_on(sqlite, monkeypatch):
    monkeypatch.setattr(refusals, "SECONDS_EACH", 3600)
    trial = sqlite.trial()
    replies = [trial.enroller.enroll("P1", "ZZZ") for _ in range(230)]
    assert [reply.status_code for reply in replies] == [422] * 200 + [429] * 30
    assert replies[-1].headers["retry-after"]
    assert [entry["data"]["code"] for entry in trial.entries("call.refused")] == ["unknown_site"] * 200 + [
        "rate_limited"
    ]
    trial.enroll("P1")
    refused(trial.investigator.enroll("P2", "ZZZ"), 422, "unknown_site")


def test_a_full_queue_refuses_at_once_and_serves_those_in_it(sqlite, monkeypatch):
    monkeypatch.setattr(batches, "MAX_WAITING", 3)
    enroller, held, go_on = sqlite.trial().enroller, threading.Event(), threading.Event()
    event.listen(sqlite.store.database.writer, "commit", lambda _: (held.set(), go_on.wait(30)))
    with ThreadPoolExecutor(4) as pool:
        replies = [pool.submit(enroller.enroll, "first")]
        held.wait(30)
        replies += [pool.submit(enroller.enroll, n) for n in range(3)]
        wait_for(lambda: sqlite.store.waiting == 3)
        late = enroller.enroll("late")
        go_on.set()
    refused(late, 503, "overloaded")
    assert late.headers["retry-after"]
    assert [reply.result().status_code for reply in replies] == [201] * 4


def test_nesting_has_a_limit(sqlite):
    for depth, cause in (20, "JSON object"), (21, "limit of 20"):
        assert cause in refused(
            sqlite.admin.post("/v1/principals", content="[" * depth + "]" * depth), 422, "invalid_request"
        )


def test_readiness_is_true(service, trial, monkeypatch):
    def ready():
        return HTTP.get(f"{service.url}/readyz").status_code

    enroller = trial.enroller
    with failing_commit(service.store, landed=False):
        enroller.enroll("P1")
    with failing_commit(service.store, landed=False):
        assert ready() == 503
    assert ready() == 200
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "write_durably", lambda *_, **__: open("/dev/full", "wb", 0).write(b"x"))  # noqa: SIM115, PTH123
        trial.enroll("P1")
        wait_for(lambda: ready() == 503)
    wait_for(lambda: ready() == 200)
    service.sql("ALTER TABLE logs RENAME TO gone")
    assert (ready(), HTTP.get(f"{service.url}/healthz").status_code) == (503, 200)


def test_a_shutdown_finishes_waiting_calls_and_every_log_line_is_json(postgres, spawn):
    service = spawn(database_url=postgres.new_database())
    enroller = service.trial().enroller
    with ThreadPoolExecutor(5) as pool:
        with service.outside() as outsider:
            outsider.exec_driver_sql("SELECT * FROM logs FOR UPDATE")
            replies = [pool.submit(enroller.enroll, "first")]
            wait_for(lambda: service.sql("SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock'"))
            replies += [pool.submit(enroller.enroll, n) for n in range(4)]
            wait_for(lambda: "sealedlot_waiting_calls 4.0" in HTTP.get(f"{service.url}/metrics").text)
            service.process.terminate()
        replies = [reply.result() for reply in replies]
    assert len({ok(reply, 201)["number"] for reply in replies}) == 5
    service.process.wait(30)
    lines = [json.loads(line) for line in service.output.splitlines()[1:]]
    assert {reply.headers["x-request-id"] for reply in replies} <= {line.get("request_id") for line in lines}
    (size,) = service.sql("SELECT size FROM logs WHERE name = 'trial/demo'")
    assert f"\n{size['size']}\n" in next(service.home.glob("checkpoints/trial-demo.*")).read_text()
