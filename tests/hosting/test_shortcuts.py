"""What a process remembers for speed changes no answer."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.audit import reader
from app.audit.log import read_head
from app.core.errors import OutcomeUnknown
from app.storage.batches import Batcher
from tests.support.client import WHY, ok, refused
from tests.support.service import wait_for


@pytest.mark.parametrize("body", [{"participant": "P2", "site": "AAA", "stratum": {"risk": "low"}}, {}])
def test_a_token_that_has_just_enrolled_is_refused_once_it_is_revoked(service, trial, body):
    trial.enroll("P1")
    ok(service.admin.post(f"/v1/principals/{trial.enroller.name}/revoke"))
    refused(trial.enroller.post("/enrollments", body), 401, "unauthenticated")
    assert len(trial.entries("enrollment.assigned")) == 1
    assert trial.entries("call.refused") == []


def test_a_grant_that_was_just_given_holds_at_once(sqlite):
    trial, other = sqlite.trial(), sqlite.trial(id="other")
    trial.enroll("P1")
    body = {"participant": "P1", "site": "AAA", "stratum": {"risk": "low"}}
    refused(trial.enroller.post("/v1/trials/other/enrollments", body), 403, "forbidden")
    ok(
        sqlite.admin.post(
            f"/v1/principals/{trial.enroller.name}/grants", {"role": "enroller", "trial": other.id}
        )
    )
    ok(trial.enroller.post("/v1/trials/other/enrollments", body), 201)


def test_a_call_that_gave_up_waiting_is_never_worked_on():
    seen, started, go_on = [], threading.Event(), threading.Event()

    def work(_, items):
        started.set()
        go_on.wait(30)
        seen.extend(items)
        return items

    async def calls(batcher):
        first = asyncio.create_task(batcher.submit("", "first", 30))
        await asyncio.to_thread(started.wait)
        with pytest.raises(OutcomeUnknown):
            await batcher.submit("", "late", 0.01)
        go_on.set()
        return [await first, await batcher.submit("", "next", 30)]

    with ThreadPoolExecutor(1) as threads:
        assert asyncio.run(calls(Batcher(work, threads))) == seen == ["first", "next"]


def test_a_requests_line_is_written_soon_and_none_is_lost_at_a_shutdown(spawn):
    service = spawn()
    first = service.admin.get("/v1/principals").headers["x-request-id"]
    wait_for(lambda: first in service.output)
    last = [service.admin.get("/v1/principals").headers["x-request-id"] for _ in range(5)]
    service.stop()
    assert all(request_id in service.output for request_id in last)


def test_a_search_finds_the_same_in_a_log_that_was_read_ahead(sqlite, monkeypatch):
    monkeypatch.setattr(reader, "STEP", 5)
    trial = sqlite.trial(slots_per_stratum=20)
    for participant in ["Zoë", *range(12)]:
        trial.enroll(participant)
    ok(
        trial.investigator.post(
            "/enrollments/AAA02/corrections", WHY | {"kind": "participant", "participant": "Q"}
        )
    )
    ok(trial.enroller.get("/enrollments"))
    middle = trial.entries("enrollment.assigned")[6]["time"]
    searches = [
        *({"participant": name} for name in ("ZOË", "q", "0", "nobody")),
        {"actor": trial.investigator.name.upper()},
        {"event": "list"},
        {"event": "enrollment.assigned", "until": middle},
        {"since": middle},
    ]

    def results():
        return [ok(trial.auditor.get("/audit/entries", **search))["items"] for search in searches]

    plain = results()
    assert [bool(items) for items in plain] == [True, True, True, False, True, True, True, True]
    with sqlite.store.read() as tx:
        log = reader.LogReader(sqlite.store, read_head(tx, "trial/demo"))
    steps = len(list(log.summarize_steps()))
    read, real = [], reader.LogReader.lines
    monkeypatch.setattr(reader.LogReader, "lines", lambda *arguments: read.append(1) or real(*arguments))
    assert results() == plain
    assert len(read) < steps * len(searches)


def test_the_balance_follows_new_enrollments(trial):
    def total():
        return sum(ok(trial.analyst.get("/reports/balance"))["items"][0]["arms"].values())

    for count in range(3):
        assert total() == count
        trial.enroll(count)
