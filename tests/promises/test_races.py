"""Enrollments race every kind of change. The log's order must explain all that was answered."""

import itertools
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.promises.reference import under
from tests.support.client import WHY, ok
from tests.support.designs import MINIMIZATION, blocks

DESKS, MOST_CALLS = 6, 400
PLACES = list(itertools.product(["AAA", "BBB", "CCC"], ["low", "high"]))
FIRST_CAPS = [{"site": "AAA", "limit": 3}]
GATES = {
    "trial_not_open", "site_inactive", "cap_reached", "stratum_exhausted", "kits_unavailable",
    "unknown_site", "participant_conflict",
}  # fmt: skip


class Race:
    def __init__(self, trial):
        self.trial, self.replies, self.replacements, self.corrected = trial, [], [], {}
        self.over, self.answered = threading.Event(), threading.Condition()

    def desk(self, index):
        """Desks work in pairs, on the same participants."""
        for n in range(MOST_CALLS):
            if self.over.is_set():
                return
            site, risk = PLACES[(n + index // 2) % len(PLACES)]
            reply = self.trial.enroller.enroll(f"P{index // 2}-{n}", site, {"risk": risk})
            with self.answered:
                self.replies.append(reply)
                self.answered.notify_all()

    def let_some_in(self):
        with self.answered:
            target = len(self.replies) + DESKS
            self.answered.wait_for(lambda: len(self.replies) >= target or self.over.is_set(), 5)

    def statistician(self):
        calls = [("POST", "/sites", {"code": "CCC"})]
        for n in range(1, 4):
            calls += [
                ("POST", "/extensions", {"slots": 3}),
                ("POST", "/pause", {}),
                ("POST", "/resume", {}),
                ("POST", "/sites/BBB/deactivate", {}),
                ("PUT", "/caps", {"caps": [{"site": "AAA", "limit": 3 + 2 * n}, {"limit": 12 * n}]}),
                ("POST", "/sites/BBB/reactivate", {}),
            ]
        try:
            for method, path, body in [*calls, ("POST", "/close", {})]:
                ok(self.trial.statistician.request(method, path, WHY | body))
                self.let_some_in()
        finally:
            self.over.set()

    def pharmacist(self):
        for site in ["AAA", "BBB", "CCC"] * 6:
            reply = self.trial.pharmacist.post("/kits/shipments", {"site": site, "counts": {"T": 2, "C": 2}})
            assert reply.is_success or reply.json()["code"] == "unknown_site", reply.text
            self.let_some_in()

    def investigator(self, first):
        """Each new id is one that a desk is about to enroll."""
        user, path, kit = self.trial.investigator, f"/enrollments/{first['number']}", first["kit"]
        for _ in range(8):
            wanted = f"P0-{len(self.replies) // DESKS + 2}"
            reply = user.post(f"{path}/corrections", WHY | {"kind": "participant", "participant": wanted})
            assert reply.is_success or reply.json()["code"] == "participant_conflict", reply.text
            if reply.is_success:
                self.corrected[wanted] = first["number"]
            reply = user.post(f"{path}/kit", WHY | {"kit": kit})
            if reply.is_success:
                self.replacements.append((kit := reply.json()["kit"], first["number"]))
            else:
                assert reply.json()["code"] == "kits_unavailable", reply.text
            self.let_some_in()


def assigned_while_allowed(entries):
    """Replays the log, and returns the enrollments."""
    is_open, inactive, caps, assigned = True, set(), FIRST_CAPS, []
    for entry in entries:
        event, data = entry["event"], entry["data"]
        if event in ("trial.paused", "trial.resumed", "trial.closed"):
            is_open = event == "trial.resumed"
        elif event in ("site.deactivated", "site.reactivated"):
            inactive ^= {data["site"]}
        elif "caps" in data:
            caps = data["caps"]
        elif event == "enrollment.assigned":
            assert is_open and data["site"] not in inactive, entry
            assigned.append(data)
            for cap in caps:
                counted = [under(cap, each["site"], each["stratum"]["risk"]) for each in assigned]
                assert not counted[-1] or sum(counted) <= cap["limit"], entry
    assert not is_open and caps != FIRST_CAPS
    return assigned


@pytest.mark.parametrize("method", [blocks(2, 4), MINIMIZATION], ids=lambda method: method["kind"])
def test_enrollments_that_race_every_change_keep_every_promise(service, method):
    slots = 20 if method is MINIMIZATION else 2
    trial = service.trial(
        blinding="blinded", kits={}, method=method, slots_per_stratum=slots, caps=FIRST_CAPS
    )
    ok(trial.pharmacist.post("/kits", {"counts": {"T": 45, "C": 45}}))
    ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA", "counts": {"T": 4, "C": 4}}))
    first, race = trial.enroll("first"), Race(trial)
    ok(trial.investigator.get())
    with ThreadPoolExecutor(DESKS + 3) as pool:
        running = [pool.submit(race.desk, index) for index in range(DESKS)]
        running += [pool.submit(race.statistician), pool.submit(race.pharmacist)]
        for each in [*running, pool.submit(race.investigator, first)]:
            each.result()

    assert {reply.json()["code"] for reply in race.replies if not reply.is_success} <= GATES
    new = [first, *(reply.json() for reply in race.replies if reply.status_code == 201)]
    assert all(reply.json() in new for reply in race.replies if reply.status_code == 200)
    logged = assigned_while_allowed(trial.entries())
    assert sorted(each["number"] for each in logged) == sorted(each["number"] for each in new)
    assert len(new) > 5 and not race.corrected.keys() & {each["participant"] for each in new}

    given = [(each["kit"], each["number"]) for each in new] + race.replacements
    assert set(Counter(kit for kit, _ in given).values()) == {1}
    kits = trial.table(trial.pharmacist, "/kits/export")
    assert len(kits) == len({kit["kit"] for kit in kits}) == 90
    people = {row["number"]: (row["arm"], row["site"]) for row in trial.table(trial.analyst)}
    dispensed = {(k["kit"], k["number"]): (k["arm"], k["site"]) for k in kits if k["status"] == "dispensed"}
    assert dispensed == {(kit, number): people[number] for kit, number in given}

    assert trial.verify([each["receipt"] for each in new]).enrollments == len(new)
    for user in (trial.statistician, trial.analyst):
        ok(user.post("/release", WHY | {"database_locked": True}))
    report = trial.verify_release(ok(trial.auditor.get("/release")).content.splitlines())
    assert any("was given what it held" in line for line in report.proved)
