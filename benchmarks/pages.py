"""Every page of a trial with 100,000 enrollments, beside one with 1,000: python -m benchmarks.pages"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import parse_qsl

from app.console.site import CONSOLE_ROUTES
from benchmarks.service import filled, service, verdict
from tests.support.client import Trial
from tests.support.console import signed_in

ROLES = ("enroller", "investigator", "statistician", "analyst", "auditor", "monitor", "manager")
SEARCHES = (
    "/audit?participant=P-0000007",
    "/audit?participant=nobody",
    "/audit?actor=nobody",
    "/audit?event=trial.sealed",
    "/audit?until=2020-01-01",
    "/participants?q=P-0000007",
    "/participants?q=nobody",
)
SETTLING_SECONDS = 5


def paths() -> Iterator[str]:
    home = "/trials/{trial_id}"
    for route in CONSOLE_ROUTES:
        path = getattr(route, "path", "")
        if "GET" in (getattr(route, "methods", None) or ()) and path.startswith(home):
            yield path.removeprefix(home).replace("{number}", "AAA01").replace("{seq}", "9")
    yield from SEARCHES


def measure(trial: Trial) -> dict[str, float]:
    """Seconds, for the role that waits longest. The first view counts, and downloads do not."""
    found: dict[str, float] = {}
    for role in ROLES:
        visitor = signed_in(getattr(trial, role))
        for path in paths():
            if not path.endswith(("export", "bundle", "download")):
                reply = visitor.get(f"~{path.partition('?')[0]}", **dict(parse_qsl(path.partition("?")[2])))
                if reply.is_success and "html" in reply.headers["content-type"]:
                    found[path] = max(found.get(path, 0), reply.elapsed.total_seconds())
    return found


if __name__ == "__main__":
    times = []
    for size in (1000, int(sys.argv[1]) if sys.argv[1:] else 100_000):
        with tempfile.TemporaryDirectory() as folder, service(Path(folder)) as running:
            trial = filled(running, size)
            time.sleep(SETTLING_SECONDS)
            times.append(measure(trial))
    small, large = times
    for path in sorted(large, key=large.__getitem__, reverse=True)[:12]:
        print(f"{path or '/'}: {large[path]:.2f} s, {large[path] / small[path]:.1f} times as long")
    verdict(f"The slowest of {len(large)} pages, in seconds", max(large.values()), high=0.5)
