"""What a process remembers for speed changes no answer."""

import asyncio
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from app.access.registry import find_principal
from app.audit import reader
from app.audit.log import read_head
from app.core.errors import OutcomeUnknown
from app.core.text import compact_json, quick_json
from app.enrollment import census
from app.enrollment.enroll import Waiting, commit_batch
from app.enrollment.models import EnrollmentRequest
from app.enrollment.stored import at_sites
from app.operations import reading_ahead
from app.storage.batches import Batcher
from app.trials.trial import load_trial
from app.web.metrics import Metrics
from app.web.telemetry import Observer, calls_in_progress
from tests.support.client import WHY, ok, refused
from tests.support.designs import OPTIONAL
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


def test_the_balance_is_the_same_in_a_trial_that_was_counted_ahead(sqlite, monkeypatch):
    monkeypatch.setattr(census, "STEP", 3)
    trial = sqlite.trial(slots_per_stratum=20)
    for participant in range(10):
        trial.enroll(participant)
    plain = ok(trial.analyst.get("/reports/balance"))
    del sqlite.store.memo["census/demo"]
    steps = census.count_ahead(sqlite.store, "demo")
    next(steps)
    assert ok(trial.analyst.get("/reports/balance")) == plain
    assert list(steps) == []  # The page has counted the rest.
    assert ok(trial.analyst.get("/reports/balance")) == plain


def test_reading_ahead_waits_for_a_call_that_works_but_not_for_ever(monkeypatch):
    calls, processor = {"a download"}, itertools.count()
    clocks = SimpleNamespace(monotonic=time.monotonic, process_time=lambda: next(processor))
    monkeypatch.setattr(reading_ahead, "calls_in_progress", calls)
    monkeypatch.setattr(reading_ahead, "time", clocks)

    async def waits_until(change):
        waiting = asyncio.create_task(reading_ahead.give_way())
        await asyncio.sleep(3 * reading_ahead.GLANCE_SECONDS)
        assert not waiting.done()
        change()
        await asyncio.wait_for(waiting, 30)

    with monkeypatch.context() as patch:
        patch.setattr(reading_ahead, "LONGEST_GIVING_WAY", 3600)
        asyncio.run(waits_until(calls.clear))
        calls.add("a download that will stall")
        asyncio.run(waits_until(lambda: patch.setattr(clocks, "process_time", lambda: 0)))
    monkeypatch.setattr(reading_ahead, "LONGEST_GIVING_WAY", 0.01)
    asyncio.run(asyncio.wait_for(reading_ahead.give_way(), 30))


def test_a_call_is_in_progress_until_it_ends_even_by_a_failure(sqlite, monkeypatch):
    seen = []

    def fail(*_):
        seen.extend(calls_in_progress)
        raise RuntimeError

    monkeypatch.setattr("app.audit.export.service_checkpoint", fail)
    request_id = sqlite.admin.get("/v1/audit/checkpoint").headers["x-request-id"]
    assert request_id in seen
    wait_for(lambda: request_id not in calls_in_progress)


def test_each_call_of_a_batch_keeps_its_own_terms(sqlite):
    sites = [{"code": "AAA"}, {"code": "BBB", "unavailable_arms": ["T"]}]
    trial = sqlite.trial(**OPTIONAL, sites=sites, episodes={"max": 2})
    trial.enroll("freed")
    for kind, participant in (("participant", "right"), ("id_freed", "freed")):
        body = WHY | {"kind": kind, "participant": participant}
        ok(trial.investigator.post("/enrollments/AAA01/corrections", body), 201)
    with sqlite.store.read() as tx:
        caller = find_principal(tx, trial.enroller.name).as_caller()
    plain = {"site": "AAA", "stratum": {"risk": "low"}}
    calls = [
        plain | {"participant": "P1"},
        plain | {"participant": "P1", "episode": 2},
        plain | {"participant": "P2", "excluded_arms": ["D"]},
        plain | {"participant": "P3", "site": "BBB"},
        plain | {"participant": "freed"},
    ]
    commit_batch(sqlite.store, "demo", [Waiting(caller, EnrollmentRequest(**call)) for call in calls])
    with sqlite.store.read() as tx:
        terms = [found.record.terms for found in at_sites(tx, load_trial(tx, "demo"), None)][1:]
    assert [("".join(own.arms), own.episode, own.times_freed) for own in terms] == [
        ("CTD", 1, 0),
        ("CTD", 2, 0),
        ("CT", 1, 0),
        ("CD", 1, 0),
        ("CTD", 1, 1),
    ]


def test_quick_json_writes_every_character_as_compact_json_does():
    characters = [chr(code) for code in range(0x110000) if not 0xD800 <= code <= 0xDFFF]
    value = {"".join(characters): [None, True, -(2**70), 0.8, ("a", {})]}
    assert quick_json(value) == compact_json(value)


def test_a_call_that_a_shutdown_cuts_off_has_its_line(service_log):
    async def cut_off(*_):
        raise asyncio.CancelledError

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(Observer(cut_off, Metrics())({"type": "http", "method": "GET"}, None, None))
    assert [(line["event"], line["status"]) for line in service_log] == [("request", 0)]
