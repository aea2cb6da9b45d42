"""A fault at each step of the path ends with one envelope, and the right value in REDCap."""

import signal
import threading
import time

import pytest
from starlette.responses import HTMLResponse, JSONResponse

from app.core.clock import later, now
from app.core.errors import OutcomeUnknown
from app.integrations.redcap import handler, worker
from app.storage.transaction import Transaction
from tests.support.client import ok
from tests.support.connected import READY, Connected
from tests.support.service import Service, wait_for

FAULTS = [
    JSONResponse({"error": "echoed AAA01T"}, 500),
    JSONResponse({"error": "echoed AAA01T"}, 403),
    HTMLResponse("<p>echoed AAA01T</p>"),
    JSONResponse([["echoed"]]),
]


def at_call(redcap, n, instead):
    """The nth call from now is answered by `instead`.

    The path's calls are: read, groups, metadata, then after enrolling read, metadata, import, read.
    """
    target = len(redcap.calls) + n
    redcap.intercept = lambda _, answer: instead(answer) if len(redcap.calls) == target else answer()


@pytest.mark.parametrize(("step", "landed"), [*((step, False) for step in range(1, 8)), (6, True)])
def test_a_failed_call_is_made_good(sqlite, redcap, service_log, step, landed):
    link = Connected(sqlite.trial(), redcap)
    for n, fault in enumerate(FAULTS):
        at_call(redcap, step, lambda answer, fault=fault: (landed and answer(), fault)[1])
        assert link.save(str(n), **READY)["status"] == "written"
        assert redcap.value(str(n), "rand_code") == link.code(str(n))
    assert link.assigned() == ["0", "1", "2", "3"]
    assert redcap.count("import") == len(FAULTS) * (2 if (step, landed) == (6, False) else 1)
    assert "echoed" not in str(service_log)


@pytest.mark.parametrize("landed", [False, True])
def test_an_enrollment_whose_outcome_is_unknown_is_repeated(sqlite, redcap, monkeypatch, landed):
    link, real = Connected(sqlite.trial(), redcap), handler.enroll

    async def once(*arguments):
        monkeypatch.setattr(handler, "enroll", real)
        if landed:
            await real(*arguments)
        raise OutcomeUnknown("The database did not confirm the work.")

    monkeypatch.setattr(handler, "enroll", once)
    link.save("1", **READY)
    assert (link.assigned(), redcap.value("1", "rand_code")) == (["1"], link.code("1"))


def test_the_queue_outlasts_an_outage_and_a_restart(trial, redcap):
    link = Connected(trial, redcap)
    redcap.stop()
    ok(redcap.save("1", **READY), 204)
    assert "cannot be reached" in wait_for(lambda: link.view()["error"])
    trial.service.restart()
    redcap.start()
    assert link.idle()["1"]["status"] == "written"
    assert (link.assigned(), link.view()["state"]) == (["1"], "active")


def test_a_shutdown_hands_back_a_lease_that_is_just_being_taken(sqlite, redcap, monkeypatch):
    link, real, taken = Connected(sqlite.trial(), redcap), worker._claim, threading.Event()

    def slowly(*arguments):
        if (step := real(*arguments)) and not taken.is_set():
            taken.set()
            time.sleep(1)
        return step

    monkeypatch.setattr(worker, "_claim", slowly)
    redcap.save("1", **READY)
    assert taken.wait(60)
    sqlite.stop()
    assert sqlite.sql("SELECT held_until FROM redcap_connections")[0]["held_until"] <= now()
    sqlite.start()
    assert link.idle()["1"]["status"] == "written"


def test_a_kill_between_enrolling_and_writing_back(spawn, redcap):
    process = spawn()
    link, killed = Connected(process.trial(), redcap), threading.Event()
    at_call(redcap, 4, lambda answer: (process.stop(signal.SIGKILL), killed.set(), answer())[-1])
    redcap.save("1", **READY)
    assert killed.wait(60)
    assert (len(process.sql("SELECT * FROM enrollments")), redcap.value("1", "rand_code")) == (1, "")
    assert link.reply["trigger_path"].rpartition("/")[2] not in process.output
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Transaction, "now", lambda _: later(worker.LEASE_SECONDS))  # The lease runs out.
        link.trial.service = again = Service(process.home).start()
        link.trial.statistician.service = again
        try:
            link.idle()
            assert (link.assigned(), redcap.value("1", "rand_code")) == (["1"], link.code("1"))
        finally:
            again.stop()


def test_what_changes_before_the_write_is_neither_created_nor_overwritten(sqlite, redcap):
    link = Connected(sqlite.trial(), redcap)
    at_call(redcap, 4, lambda answer: redcap.delete("gone") or answer())
    assert link.save("gone", **READY)["status"] == "conflict"
    at_call(redcap, 4, lambda answer: redcap.put("typed", rand_code="mine") or answer())
    assert link.save("typed", **READY)["status"] == "conflict"
    redcap.hidden = {"rand_code"}
    assert "leaves the field rand_code out" in link.save("typed")["reason"]
    assert (link.assigned(), redcap.count("import")) == (["gone", "typed"], 0)


def test_a_save_during_the_work_is_not_lost(sqlite, redcap):
    link = Connected(sqlite.trial(), redcap)
    at_call(redcap, 1, lambda answer: (answer(), redcap.save("1", **READY))[0])
    assert link.save("1", risk="0")["status"] == "written"


def test_a_rejected_import_is_retried_and_its_text_is_kept_nowhere(sqlite, redcap, service_log):
    link = Connected(sqlite.trial(), redcap)
    redcap.locked = {"1"}
    redcap.save("1", **READY)
    assert "locked" in wait_for(lambda: link.queue()["1"]["reason"])
    assert link.code("1") not in str([link.queue(), link.view(), sqlite.dump(), service_log])
    redcap.locked = set()
    assert link.poll()["1"]["status"] == "written"
