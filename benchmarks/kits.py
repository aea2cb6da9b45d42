"""The kits' pages with as many kits as a trial can have, beside a small trial's: python -m benchmarks.kits"""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from app.supply.handling import MAX_KITS
from benchmarks.service import service
from tests.support.client import ok
from tests.support.console import signed_in
from tests.support.drugs import RESUPPLY, confirm_all, with_kits
from tests.support.service import Process


def milliseconds(work: Callable[[], object], between: Callable[[], object] = lambda: None) -> float:
    times = []
    for _ in range(5):
        between()
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times)


def measure(running: Process, kits: int) -> dict[str, float]:
    trial = with_kits(running, RESUPPLY, depot=kits // 2, id=f"kits-{kits}")
    ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA"}))
    home = f"/trials/{trial.id}"
    pharmacist = signed_in(trial.pharmacist)
    nurse = signed_in(trial.enroller)
    ids = iter(range(1000))
    kit = trial.enroll(next(ids))["kit"]
    return {
        "the nurse's form": milliseconds(lambda: ok(nurse.get(f"{home}/enroll"))),
        "finding by kit": milliseconds(lambda: ok(trial.enroller.get("/enrollments", kit=kit))),
        "three enrollments and their order": milliseconds(
            lambda: [trial.enroll(next(ids)) for _ in range(3)], lambda: confirm_all(trial)
        ),
        "the pharmacist's overview": milliseconds(lambda: ok(pharmacist.get(home))),
        "the stock page": milliseconds(lambda: ok(pharmacist.get(f"{home}/kits"))),
        "the kit list": milliseconds(lambda: ok(pharmacist.get(f"{home}/kits/list"))),
        "a kit's history": milliseconds(lambda: ok(pharmacist.get(f"{home}/kits/history", code=kit))),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, service(Path(folder)) as running:
        small = measure(running, 200)
        large = measure(running, MAX_KITS)
    for name, time_taken in large.items():
        print(f"{name}: {time_taken:.0f} ms, {time_taken / small[name]:.1f} times as long as with 200 kits")
