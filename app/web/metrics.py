"""Metrics for Prometheus.

They are public. A count by route or trial would tell site staff how far a shared list has got.
"""

import os
from collections.abc import Iterator
from pathlib import Path

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
    multiprocess,
)
from prometheus_client.core import GaugeMetricFamily, InfoMetricFamily, Metric

# Where several workers keep their counts, so that any of them can answer for all.
SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"


class Metrics:
    def __init__(self) -> None:
        self._counted = counted = CollectorRegistry()
        self._requests = Counter("sealedlot_requests", "Requests answered", ["status"], registry=counted)
        self._by_class: dict[int, Counter] = {}
        self._seconds = Histogram("sealedlot_request_seconds", "Time to answer", registry=counted)
        self.waiting = Gauge(
            "sealedlot_waiting_calls",
            "Calls queued for a batch",
            registry=counted,
            multiprocess_mode="livesum",
        )
        # These are read from the database by whichever process answers.
        self._looked_up: dict[tuple[str, str], int] = {}

    def count_request(self, status: int, seconds: float) -> None:
        kind = status // 100
        if kind not in self._by_class:
            self._by_class[kind] = self._requests.labels(f"{kind}xx")
        self._by_class[kind].inc()
        self._seconds.observe(seconds)

    def note(self, name: str, meaning: str, value: int) -> None:
        self._looked_up[name, meaning] = value

    def collect(self) -> Iterator[Metric]:
        if folder := os.environ.get(SHARED_FOLDER):
            _forget_dead_workers(folder)
            yield from multiprocess.MultiProcessCollector(None, folder).collect()  # type: ignore[no-untyped-call]
        else:
            yield from self._counted.collect()
        for (name, meaning), value in list(self._looked_up.items()):
            yield GaugeMetricFamily(name, meaning, value)
        yield InfoMetricFamily("sealedlot_process", "The process that answered", {"pid": str(os.getpid())})

    def text(self) -> bytes:
        return generate_latest(self)


def _forget_dead_workers(folder: str) -> None:
    """Their queues are gone. What they counted stays, so that no counter falls."""
    for file in Path(folder).glob("gauge_livesum_*.db"):
        try:
            os.kill(int(file.stem.rpartition("_")[2]), 0)
        except (ProcessLookupError, PermissionError):
            file.unlink(missing_ok=True)
