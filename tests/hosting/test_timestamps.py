"""Outside timestamps, from `openssl ts`."""

import base64
import json
import shutil
import threading
import time
from hashlib import sha256
from pathlib import Path

import pytest
from starlette.responses import Response

from app.core.clock import later, now
from app.integrations.timestamps import stamper
from app.operations.doctor.examination import examine
from app.trials import sealing
from tests.support.authority import Authority
from tests.support.client import HTTP, WHY, ok
from tests.support.forgery import Forger
from tests.support.service import Service, wait_for


@pytest.fixture
def authority(tmp_path, need):
    need(shutil.which("openssl"), "OpenSSL")
    running = Authority(tmp_path / "authority")
    yield running
    running.stop()


@pytest.fixture
def service(tmp_path, database_url, authority, monkeypatch):
    monkeypatch.setattr(stamper, "RETRY_SECONDS", (0.05,))
    monkeypatch.setattr(sealing, "STAMP_SECONDS", 30)
    settings = {"timestamp_url": authority.url, "timestamp_root": authority.root, "outbound_hosts": ""}
    running = Service(tmp_path / "home", database_url, **settings).start()
    yield running
    running.stop()


def stamped_sizes(service):
    lines = [json.loads(bytes(row["line"])) for row in service.sql("SELECT line FROM entries ORDER BY seq")]
    return [entry["data"]["size"] for entry in lines if entry["event"] == "log.timestamped"]


def await_stamps(service, count):
    wait_for(lambda: len(stamped_sizes(service)) >= count)


def verify(run, lines, *roots, status=0):
    Path("log.jsonl").write_bytes(b"\n".join(lines))
    flags = [part for root in roots for part in ("--timestamp-root", root)]
    return json.loads(run("verify", "log.jsonl", *flags, "--format", "json", status=status).out)


def test_each_milestone_is_stamped_and_a_growing_log_hourly(service, authority, run, monkeypatch):
    trial = service.trial()
    assert len(stamped_sizes(service)) == 1
    trial.enroll("P1")
    ok(trial.statistician.post("/amendments", WHY | {"changes": {}, "retire_lists": True}))
    await_stamps(service, 2)
    trial.enroll("P2")
    assert stamper._due(service.store) == []
    with monkeypatch.context() as an_hour_on:
        an_hour_on.setattr(stamper, "EVERY_SECONDS", 0)
        await_stamps(service, 3)
        assert stamper._due(service.store) == []
    ok(trial.statistician.post("/close", WHY))
    await_stamps(service, 4)

    lines = trial.auditor.get("/audit").content.splitlines()
    found = verify(run, lines, authority.root)
    assert found["warnings"] == [] and "rival lists" in str(found["not_proved"])
    assert [fixing["before_first_enrollment"] for fixing in found["timestamps"]["lists"]] == [True] * 8
    assert found["timestamps"]["enrollments_never_stamped"] == 0
    assert 0 <= found["timestamps"]["longest_unstamped_seconds"] < 60
    assert "--timestamp-root" in str(verify(run, lines)["not_proved"])
    assert "were fixed by" in str(ok(trial.auditor.post("/audit/verification", {}))["proved"])
    assert examine(service.settings).findings == []

    # OpenSSL agrees, given only what the manual says of the format.
    data = next(json.loads(line)["data"] for line in lines if b"log.timestamped" in line)
    text = f"sealedlot checkpoint v1\ntrial/demo\n{data['size']}\n{sha256(lines[data['size']]).hexdigest()}\n"
    (authority.folder / "checkpoint").write_text(text)
    (authority.folder / "reply").write_bytes(base64.b64decode(data["token"]))
    assert b"OK" in authority.openssl("ts -verify -data checkpoint -in reply -CAfile root.pem")


def test_a_recovery_is_stamped(service, operator):
    trial = service.trial()
    await_stamps(service, 1)
    assert trial.enroller
    operator.back_up()
    first = trial.enroll("P1")
    operator.restore()
    operator.recover(first)
    await_stamps(service, 2)


@pytest.mark.parametrize("database_url", [None])
def test_a_slow_or_failing_authority_holds_nothing_up_and_shows(service, authority, tmp_path, monkeypatch):
    monkeypatch.setattr(sealing, "STAMP_SECONDS", 0)
    answer, go_on = authority.intercept, threading.Event()
    authority.intercept = lambda _: go_on.wait(30) and Response(status_code=500)
    trial = service.trial()
    wait_for(lambda: authority.queries)
    assert "not yet stamped" in str(ok(trial.statistician.get())["warnings"])
    trial.enroll("P1")
    go_on.set()
    other = Authority(tmp_path / "other")
    other.stop()
    for cause, reply in {
        "HTTP 500": lambda _: Response(status_code=500),
        "no timestamp": lambda _: Response(b"<html>"),
        "other data": lambda _: Response(authority.stamp("other")),
        "not signed under": lambda query: Response(other.reply_to(query)),
    }.items():
        authority.intercept = reply
        wait_for(lambda cause=cause: cause in str(service.sql("SELECT error FROM timestamps")))
    assert [finding.check for finding in examine(service.settings).findings] == ["timestamps"]
    assert "sealedlot_timestamps_failing 1" in HTTP.get(f"{service.url}/metrics").text
    assert stamped_sizes(service) == []
    authority.intercept = answer
    await_stamps(service, 1)
    assert "sealedlot_timestamps_failing 0" in HTTP.get(f"{service.url}/metrics").text


def stamp(forger, authority):
    size = len(forger.lines)
    token = authority.stamp(f"sealedlot checkpoint v1\ntrial/x\n{size}\n{forger.last}\n")
    forger.log("log.timestamped", size=size, token=base64.b64encode(token).decode())
    return json.loads(forger.lines[-1])["data"]


def test_a_log_that_the_key_holder_rewrote_is_exposed(authority, run, tmp_path):
    honest = Forger()
    honest.time = now()
    honest.seal("low")
    old_stamp = stamp(honest, authority)
    honest.time = later(1)
    honest.enroll("P1")
    found = verify(run, honest.export(), authority.root)
    assert (found["warnings"], found["timestamps"]["enrollments_never_stamped"]) == ([], 1)

    other = Authority(tmp_path / "other")
    other.stop()
    assert "not signed under a root" in verify(run, honest.export(), other.root, status=1)["reason"]
    assert verify(run, honest.export(), other.root, authority.root)["verified"]

    def rewritten(add_stamp):
        """With another list, and its entries dated long ago."""
        forger = Forger()
        forger.seal("low")
        add_stamp(forger)
        forger.enroll("P1")
        return forger.export()

    with_old = rewritten(lambda forger: forger.log("log.timestamped", **old_stamp))
    assert "of other data" in verify(run, with_old, authority.root, status=1)["reason"]
    assert "NO TIMESTAMP" in verify(run, rewritten(lambda _: None), authority.root)["warnings"][0]
    warnings = verify(run, rewritten(lambda forger: stamp(forger, authority)), authority.root)["warnings"]
    assert [warning.partition(":")[0] for warning in warnings] == ["LATE TIMESTAMP", "WRONG TIMES"]
    assert "WITH WARNINGS" in run("verify", "log.jsonl", "--timestamp-root", authority.root).out
    signer = authority.folder / "signer.pem"
    assert "'CN=Root'" in run("verify", "log.jsonl", "--timestamp-root", signer, status=2).err
    assert "not a certificate" in run("verify", "log.jsonl", "--timestamp-root", "log.jsonl", status=2).err


def test_an_enrollment_that_is_dated_after_its_own_stamp_does_not_count_as_later(authority, run):
    forger = Forger()
    forger.seal("low")
    forger.time = later(60)
    forger.enroll("P1")
    stamp(forger, authority)
    (fixing,) = verify(run, forger.export(), authority.root)["timestamps"]["lists"]
    assert not fixing["before_first_enrollment"]


def test_the_longest_wait_is_that_of_the_oldest_enrollment_in_a_stamp(authority, run):
    forger = Forger()
    forger.seal("low")
    started = time.time()
    for participant, seconds in (("P1", -7200), ("P2", -60)):
        forger.time = later(seconds)
        forger.enroll(participant)
    stamp(forger, authority)
    longest = verify(run, forger.export(), authority.root)["timestamps"]["longest_unstamped_seconds"]
    assert 7199 <= longest <= 7201 + time.time() - started


@pytest.mark.parametrize(
    ("dated", "ending", "warning"),
    [
        (-20, "log.timestamped", None),
        (0, "trial.closed", "NO TIMESTAMP"),
        (86_400, "log.timestamped", "WRONG TIMES"),
        (-3 * 3600, "log.timestamped", "LONG GAP"),
    ],
)
def test_what_was_rewritten_after_a_sound_first_stamp_is_warned_of(authority, run, dated, ending, warning):
    forger = Forger()
    forger.time = now()
    forger.seal("low")
    stamp(forger, authority)
    forger.time = later(dated)
    forger.enroll("P1")
    forger.time = now()
    if ending == "log.timestamped":
        stamp(forger, authority)
    else:
        forger.log(ending)
    warnings = verify(run, forger.export(), authority.root)["warnings"]
    assert any(said.startswith(warning) for said in warnings) if warning else warnings == []
