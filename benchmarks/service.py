"""The service's speed, as ratios within one run. It needs wrk and PostgreSQL. See docs/performance.md.

python -m benchmarks.service [enroll] [seal] [million] [copy]
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from statistics import median, median_low

from app.access.registry import find_principal
from app.enrollment.enroll import Waiting, commit_batch
from app.enrollment.models import EnrollmentRequest
from app.operations.startup import open_store
from benchmarks.load import Load, load
from tests.support.client import ADMIN_TOKEN, HTTP, Trial, ok
from tests.support.postgres import Postgres, free_port
from tests.support.service import COMMAND, Process, environment, wait_for

MILLION = 1_000_000
SECONDS = 2
ROUNDS = 9
Target = tuple[str, str]
Rounds = list[dict[str, Load]]


def verdict(what: str, figure: float, low: float = 0, high: float = float("inf")) -> None:
    target = f"at least {low:g}" if low else f"at most {high:g}"
    print(
        f"=> {what}: {figure:.2f} (target {target}: {'met' if low <= figure <= high else 'MISSED'})",
        flush=True,
    )


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_megabytes(pid: int) -> float:
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


@contextmanager
def service(home: Path, database_url: str | None = None, workers: int = 1) -> Iterator[Process]:
    running = Process(home, database_url).start("--workers", str(workers))
    try:
        yield running
    finally:
        running.stop()


@contextmanager
def baseline(name: str, home: Path, database_url: str | None = None) -> Iterator[Target]:
    port, settings = free_port(), environment(home=home, database_url=database_url, admin_token=ADMIN_TOKEN)
    flags = ["--factory", "--port", str(port), "--no-access-log", "--log-level", "warning"]
    with subprocess.Popen(
        [sys.executable, "-m", "uvicorn", f"benchmarks.baselines:{name}", *flags], env=settings
    ) as server:
        try:
            probe = ["curl", "--silent", "--output", "/dev/null", f"http://127.0.0.1:{port}/"]
            wait_for(lambda: subprocess.call(probe) == 0, 120)
            yield f"http://127.0.0.1:{port}", ADMIN_TOKEN
        finally:
            server.terminate()


def compare(targets: dict[str, Target], clients: int) -> Rounds:
    """Load each, and print its median round. They take turns, so that a slow spell falls on all."""
    rounds = [
        {name: load(*target, clients, SECONDS) for name, target in targets.items()} for _ in range(ROUNDS)
    ]
    for name in targets:
        print(f"{name:<26} {clients:>2} clients {median_low(loads[name] for loads in rounds)}", flush=True)
    return rounds


def ratio(rounds: Rounds, one: str, other: str) -> float:
    """Of two rates. It is taken within each round, since the machine's speed drifts between them."""
    return median(loads[one].rate / loads[other].rate for loads in rounds)


def enroll(folder: Path) -> None:
    postgres = Postgres()
    with ExitStack() as stack:
        stack.callback(postgres.remove)

        def ours(name: str, database_url: str | None = None, workers: int = 1) -> Target:
            running = stack.enter_context(service(folder / name, database_url, workers))
            return running.url, running.trial(slots_per_stratum=50_000).enroller.token

        targets = {
            "empty route": stack.enter_context(baseline("empty", folder)),
            "SQLite": ours("sqlite"),
            "SQLite, ORM": stack.enter_context(baseline("orm", folder / "orm")),
            "PostgreSQL": ours("one", postgres.new_database()),
            "PostgreSQL, two processes": ours("two", postgres.new_database(), 2),
            "PostgreSQL, ORM": stack.enter_context(baseline("orm", folder, postgres.new_database())),
        }
        compare(targets, 1)
        busy = compare(targets, 32)
    for engine in ("SQLite", "PostgreSQL"):
        verdict(
            f"{engine} over one ORM transaction a call",
            ratio(busy, engine, f"{engine}, ORM"),
            low=6,
        )
    verdict("SQLite over an empty route", ratio(busy, "SQLite", "empty route"), low=0.3)


def seal(folder: Path) -> None:
    def hashes_alone() -> None:
        envelope, link = bytes(18), bytes(65)
        for _ in range(MILLION):
            sha256(envelope).digest()
            sha256(link).digest()

    with service(folder / "seal") as running:
        draft = running.draft(slots_per_stratum=MILLION // 4)
        ok(draft.statistician.get())
        ours, alone = timed(draft.seal), timed(hashes_alone)
        print(f"Sealing a million slots {ours:.2f} s, its SHA-256 calls alone {alone:.2f} s")
        verdict("Sealing over its hashes", ours / alone, high=3)
        verdict("Sealing, peak MB", peak_megabytes(running.process.pid), high=300)


def filled(running: Process, participants: int) -> Trial:
    """Enrolled by the service's own writer, without HTTP, which would take longer."""
    trial = running.trial(slots_per_stratum=participants // 4 + 50_000)
    name = trial.enroller.name
    running.stop()
    with closing(open_store(running.settings)[0]) as store:
        with store.read() as tx:
            caller = find_principal(tx, name).as_caller()
        for start in range(0, participants, 1000):
            batch = [
                EnrollmentRequest(
                    participant=f"P-{n:07d}",
                    site=("AAA", "BBB")[n % 2],
                    stratum={"risk": ("low", "high")[n % 4 // 2]},
                )
                for n in range(start, start + 1000)
            ]
            commit_batch(store, trial.id, [Waiting(caller, request) for request in batch])
    running.start()
    return trial


def million(folder: Path) -> None:
    with service(folder / "small") as small, service(folder / "large") as large:
        few, many = filled(small, 1000), filled(large, MILLION)
        export, headers = folder / "export.jsonl", {"Authorization": f"Bearer {many.auditor.token}"}

        def download() -> None:
            with (
                HTTP.stream("GET", f"{large.url}/v1/trials/demo/audit", headers=headers) as reply,
                export.open("wb") as file,
            ):
                file.writelines(reply.iter_raw())

        def lines_alone() -> None:
            with export.open("rb") as file:
                for line in file:
                    sha256(line).digest()
                    json.loads(line)

        exporting, serving_peak = timed(download), peak_megabytes(large.process.pid)
        verifying, verifying_peak = _run("verify", export)
        alone = timed(lines_alone)
        print(f"A million entries: export {exporting:.1f} s, verify {verifying:.1f} s, alone {alone:.1f} s")
        verdict("Exporting and verifying over the lines alone", (exporting + verifying) / alone, high=3)
        verdict("Exporting, peak MB", serving_peak, high=300)
        verdict("Verifying, peak MB", verifying_peak, high=300)
        targets = {
            "a thousand enrolled": (small.url, few.enroller.token),
            "a million enrolled": (large.url, many.enroller.token),
        }
        slowing = ratio(compare(targets, 32), *targets)
        verdict("Time to enroll, a million over a thousand", slowing, high=1.3)


def copy(folder: Path) -> None:
    with service(folder / "old") as old:
        filled(old, MILLION)
    postgres = Postgres()
    try:
        seconds, peak = _run("copy-database", postgres.new_database(), home=old.home)
    finally:
        postgres.remove()
    print(f"Copying a million enrollments to PostgreSQL, and checking them: {seconds:.0f} s")
    verdict("Copying, peak MB", peak, high=300)


def _run(*arguments: object, **settings: object) -> tuple[float, float]:
    """A command's seconds, and its peak of memory."""
    start, peak = time.perf_counter(), 0.0
    command = [COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, env=environment(**settings), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(TypeError, OSError):  # it has just ended
                peak = peak_megabytes(process.pid)
            time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"{arguments[0]} failed.")
    return time.perf_counter() - start, peak


if __name__ == "__main__":
    if not shutil.which("wrk"):
        raise SystemExit("Install wrk first.")
    for part in (enroll, seal, million, copy):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory(prefix="sealedlot-bench-") as scratch:
                part(Path(scratch))
