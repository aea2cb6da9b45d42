"""A small test-mode trial, the clients that enroll in it, and all that they were told."""

import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx

from tests.support.client import ok
from tests.support.designs import arms, blocks

CLIENTS = 3
MOST_PER_CLIENT = 40
FULL = 50  # A cohort this large is replaced, so that verifying stays quick.
SLOTS = 200  # Enough for FULL, and then for all that the clients can enroll during one fault.
SITES = ("AAA", "BBB")
STRATUM = {"risk": "low"}
PATIENCE = 60


class Violation(AssertionError):
    """The service broke a promise."""


def require(condition, otherwise):
    if not condition:
        raise Violation(otherwise)


def is_unknown(reply):
    return reply.status_code == 503 and reply.json()["code"] == "outcome_unknown"


class Cohort:
    def __init__(self, service, name, seed):
        self.trial = service.draft(
            id=name,
            mode="test",
            seed=seed,
            arms=arms(1, 1, 1),
            method=blocks(3, 6),
            factors=[{"name": "risk", "levels": ["low", "high"]}],
            slots_per_stratum=SLOTS,
        )
        self.enroller = self.trial.enroller
        self.slots, self.acknowledged, self.checkpoints = SLOTS, {}, {}
        self.failed_calls = []
        self._seed, self._numbers = seed, itertools.count(1)

    def newcomer(self, site=None):
        number = next(self._numbers)
        site = site or random.Random(f"{self._seed}/{number}").choice(SITES)
        return {"participant": f"P{number}", "site": site, "stratum": STRATUM}

    def enroll(self, request):
        """Repeats the call until it is answered, as the API tells a client to."""
        deadline = time.monotonic() + PATIENCE
        for attempt in itertools.count():
            try:
                reply = self.enroller.post("/enrollments", request)
                if reply.is_success:
                    break
            except httpx.TransportError:
                reply = None
            self.failed_calls.append(request["participant"])
            if reply is not None and not is_unknown(reply):
                raise Violation(f"an enrollment was answered with {reply.status_code} {reply.text}")
            require(time.monotonic() < deadline, f"no answer for {request['participant']} in {PATIENCE} s")
            time.sleep(min(0.005 * 2**attempt, 0.25))
        first = self.acknowledged.setdefault(request["participant"], reply.json())
        require(first == reply.json(), f"a repeat for {request['participant']} got another answer")

    def seal(self):
        self.checkpoints["first"] = self.trial.seal().first_checkpoint
        return self

    def lists(self):
        return ok(self.trial.statistician.get("/lists"))["items"]

    @contextmanager
    def load(self):
        """Clients enroll all through the block. At its end each has been answered."""
        over = threading.Event()

        def client():
            for _ in range(MOST_PER_CLIENT):
                self.enroll(self.newcomer())
                if over.is_set():
                    return

        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(client) for _ in range(CLIENTS)]
            try:
                yield
            finally:
                over.set()
                # A client's complaint is the cause of whatever else went wrong, so it is the one raised.
                for each in clients:
                    each.result()
