"""Faults that come from outside the service. Each touches only processes that the tests started."""

import json
import re
import resource
import signal
import socket
import struct
import subprocess
import time
from contextlib import contextmanager
from datetime import datetime, timedelta
from unittest.mock import patch

from app.enrollment.enroll import commit_batch
from app.storage import checkpoints
from tests.faults.checks import eventually
from tests.faults.cohort import require
from tests.faults.steps import COMMIT
from tests.faults.writes import Write

BACKENDS = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"


@contextmanager
def _in_mid_flow(stage):
    """The block starts at a seeded moment after the clients' first answer. Yields "has a call failed?"."""
    cohort = stage.cohort
    answered, failed = len(cohort.acknowledged), len(cohort.failed_calls)
    with cohort.load():
        eventually(lambda: len(cohort.acknowledged) > answered, "no client was answered")
        time.sleep(stage.random.uniform(0, 0.02))
        yield lambda: len(cohort.failed_calls) > failed


def kill(stage):
    with _in_mid_flow(stage) as felt:
        stage.service.stop(signal.SIGKILL)
        stage.service.start()
        require(felt(), "no client noticed the kill")


def restart_postgres(stage):
    """An immediate stop writes no checkpoint, so the server comes back through crash recovery."""
    with _in_mid_flow(stage) as felt:
        stage.postgres.stop()
        try:
            eventually(felt, "no client noticed the restart")
        finally:
            stage.postgres.start()


def drop_connection(stage):
    """Inside an enrollment's transaction. The error is the driver's own."""

    def dropped(act, error, connection):
        if stage.service.on_postgres:
            stage.service.sql(f"SELECT pg_terminate_backend(pid) {BACKENDS}")
        else:
            connection.close()
        return act()

    name = stage.random.choice(["INSERT INTO entries", "UPDATE lists", "INSERT INTO enrollments", COMMIT])
    Write(commit_batch, (name, 1), dropped)(stage)


def fill_disk(stage):
    """With a limit of 0 bytes on file size, the kernel fails every write to a file, with EFBIG."""
    with _in_mid_flow(stage) as felt:
        if stage.service.on_postgres:
            _fill_postgres_disk(stage, felt)
        else:
            with _no_room(stage.service.process.pid):
                eventually(felt, "no client noticed the full disk")
                time.sleep(2 * checkpoints.PAUSE)  # Writing the checkpoint file fails too.


@contextmanager
def _no_room(pid):
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


def _fill_postgres_disk(stage, felt):
    """A backend that cannot write its WAL panics, and the server recovers. One that cannot extend a table
    fails the statement and lives on, so its limit has to be lifted.
    """
    log, owner = stage.postgres.folder / "log", stage.postgres.folder.stat()
    start = log.stat().st_size
    rows = stage.service.sql(f"SELECT pid {BACKENDS} AND backend_type = 'client backend'")

    def limit_files(size):
        # A backend may be gone already, after the first panic.
        for row in rows:
            command = ["prlimit", f"--pid={row['pid']}", f"--fsize={size}:"]
            subprocess.run(command, user=owner.st_uid, group=owner.st_gid, capture_output=True)

    limit_files(start + 20_000)  # This spares the server's short log.
    eventually(lambda: re.search(rb"File too large|wrote only", log.read_bytes()[start:]), "no write failed")
    eventually(felt, "no client noticed the full disk")
    limit_files("unlimited")


def hang_up(stage):
    """A client sends all of its call or a part, and resets the connection. Then it repeats the call."""
    cohort, request = stage.cohort, stage.cohort.newcomer()
    body = json.dumps(request)
    message = (
        f"POST /v1/trials/{cohort.trial.id}/enrollments HTTP/1.1\r\nHost: 127.0.0.1\r\n"
        f"Authorization: Bearer {cohort.enroller.token}\r\nContent-Type: application/json\r\n"
        f"Content-Length: {len(body)}\r\n\r\n{body}"
    ).encode()
    unsent = stage.random.choice([0, 0, stage.random.randrange(1, len(body))])
    with cohort.load():
        with socket.create_connection(("127.0.0.1", int(stage.service.url.rpartition(":")[2]))) as line:
            line.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            line.sendall(message[: len(message) - unsent])
            time.sleep(stage.random.uniform(0, 0.01))
        cohort.enroll(request)


def step_clock_back(stage):
    """Only this process's view of the time changes, and it is put right afterwards."""
    cohort, real_time = stage.cohort, time.time
    back = timedelta(seconds=stage.random.choice([60, 3600, 86_400, 400 * 86_400]))

    class Behind(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - back

    before, after = cohort.newcomer(), cohort.newcomer()
    with cohort.load():
        cohort.enroll(before)
        with (
            patch("app.core.clock.datetime", Behind),
            patch("time.time", lambda: real_time() - back.total_seconds()),
        ):
            cohort.enroll(after)
            cohort.enroll(before)
    first, second = (cohort.acknowledged[each["participant"]]["enrolled_at"] for each in (before, after))
    require(second < first, "the service did not see the clock step back")
