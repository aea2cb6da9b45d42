"""The programs in examples/edc, run against a live service through a relay that can lose a reply."""

import json
import shutil
import subprocess
import sys
import threading
from contextlib import nullcontext
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.client import HTTP, ok
from tests.support.faults import failing_commit
from tests.support.service import ROOT, environment

PROGRAMS = {"enroll.sh": ("bash", "curl", "jq"), "enroll.py": (sys.executable,)}
PARTICIPANT = "P 1&\"é'$(id)+%41"


class Relay(BaseHTTPRequestHandler):
    """Passes calls on. The server's `fault` strikes the first POST."""

    def relay(self):
        server, fault = self.server, None
        if self.command == "POST":
            fault, server.fault = server.fault, None
            server.posts += 1
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        failing = fault in ("commit landed", "commit lost")
        with failing_commit(server.service.store, fault == "commit landed") if failing else nullcontext():
            url = server.service.url + self.path
            reply = HTTP.request(self.command, url, content=body, headers=self.headers.items())
        if fault == "silence":
            self.rfile.read()  # until the caller gives up
        elif fault != "hang-up":
            self.send_response_only(reply.status_code)
            self.send_header("Content-Length", len(reply.content))
            self.end_headers()
            self.wfile.write(reply.content)

    do_GET = do_POST = relay


@pytest.fixture
def relay(sqlite):
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.service, server.fault, server.posts = sqlite, None, 0
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(params=PROGRAMS)
def example(request, need, relay, tmp_path):
    runner, *_ = [need(shutil.which(tool), tool) for tool in PROGRAMS[request.param]]

    def example(user, *arguments, status=0, **settings):
        settings |= {"no_proxy": "*"}
        done = subprocess.run(
            [runner, ROOT / "examples/edc" / request.param, "demo", *arguments],
            env=environment(url=f"http://127.0.0.1:{relay.server_port}", token=user.token) | settings,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert done.returncode == status, done.stderr
        return done

    return example


@pytest.mark.parametrize("fault", ["hang-up", "silence", "commit landed", "commit lost"])
def test_a_lost_reply_ends_with_one_envelope_and_its_receipt(sqlite, relay, example, tmp_path, fault):
    trial, relay.fault = sqlite.trial(), fault
    patience = {"EDC_TIMEOUT": "1"} if fault == "silence" else {}
    done = example(trial.enroller, PARTICIPANT, "AAA", "risk=high", EDC_USER="edc user", **patience)
    assert relay.posts >= 2
    (entry,) = trial.entries("enrollment.assigned")
    assert (entry["data"]["participant"], entry["actor"]["on_behalf_of"]) == (PARTICIPANT, "edc user")
    stored = ok(trial.enroller.enroll(PARTICIPANT, "AAA", {"risk": "high"}), 200)
    assert (tmp_path / "AAA01.receipt").read_bytes() == stored.pop("receipt").encode()
    assert json.loads(done.stdout) == stored


def test_a_second_run_finds_the_enrollment(sqlite, relay, example):
    trial = sqlite.trial(factors=None, blinding="blinded")
    first, second = (example(trial.enroller, PARTICIPANT, "AAA") for _ in range(2))
    assert (first.stderr, relay.posts) == ("", 1)
    assert "Already enrolled" in second.stderr
    assert json.loads(second.stdout) == json.loads(first.stdout) | {"enrolled_by": trial.enroller.name}


def test_a_refusal_is_shown_and_not_repeated(sqlite, relay, example, tmp_path):
    done = example(sqlite.trial().enroller, "P1", "AAA", "risk=medium", status=1)
    assert done.stderr.startswith("invalid_stratum: 'medium' is not a level")
    assert (done.stdout, relay.posts, list(tmp_path.glob("*.receipt"))) == ("", 1, [])
