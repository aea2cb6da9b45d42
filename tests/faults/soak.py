"""`make soak`: plays over a thousand faults on both engines, and exits 1 unless every check held."""

import argparse
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import structlog

from tests.faults import disasters, writes
from tests.faults.stage import IN_A_PROCESS, IN_A_THREAD, KINDS, Unlogged, applies, staged
from tests.promises.disasters import SETUPS
from tests.support.postgres import Postgres, find_binaries
from tests.support.service import Service

RESTORE = "restore and recovery"
ENGINES = ("SQLite", "PostgreSQL")
# How often in a round. A use case has each of its writes failed twice.
PLANS = (
    (Service, dict.fromkeys(writes.KINDS, 1) | dict.fromkeys(IN_A_THREAD, 25)),
    (Unlogged, dict.fromkeys(IN_A_PROCESS, 2)),
)


class Tally:
    """One engine's results. A fault is counted once its checks have held."""

    def __init__(self):
        self.faults, self.acknowledged, self.problems = Counter(), 0, []

    def act(self, seed, postgres, run_as, plan, deadline):
        """A violation ends the act, since its service can no longer be trusted. The next starts afresh."""
        playing = "the start"
        try:
            with tempfile.TemporaryDirectory() as home, staged(Path(home), postgres, seed, run_as) as stage:
                for kind in (kind for kind in plan if applies(kind, postgres)):
                    playing = kind
                    for number, fault in enumerate(stage.faults(kind, plan[kind]), 1):
                        playing = f"{kind} ({fault if kind in writes.KINDS else number})"
                        if time.monotonic() > deadline:
                            raise TimeoutError("time ran out before every fault was played")
                        stage.play(fault)
                        self.faults[kind] += 1
                playing = "the last checks"
            self.acknowledged += stage.acknowledged
        except Exception as error:
            traceback.print_exc()
            self.problems.append(f"{seed}, {playing}: {error!r}")

    def disasters(self, seed, postgres):
        for setup in SETUPS:
            try:
                self.faults[RESTORE] += disasters.play(f"{seed}/{setup}", postgres, setup)
            except Exception as error:
                traceback.print_exc()
                self.problems.append(f"{seed}, {RESTORE} with {setup}: {error!r}")


def soak(options, engine):
    structlog.configure(processors=[lambda *_: ""], logger_factory=structlog.ReturnLoggerFactory())
    tally, deadline = Tally(), time.monotonic() + options.minutes * 60
    postgres = Postgres() if engine == "PostgreSQL" else None
    try:
        for number in range(1, options.rounds + 1):
            for run_as, plan in PLANS:
                tally.act(f"{options.seed}/{engine}/{number}", postgres, run_as, plan, deadline)
                if tally.problems and time.monotonic() > deadline:
                    return tally
            tally.disasters(f"{options.seed}/{engine}/{number}", postgres)
            print(f"{engine}, round {number}: {tally.faults.total():,} faults so far", flush=True)
    finally:
        if postgres:
            postgres.remove()
    return tally


def report(tallies):
    rows = [
        ("Fault", *ENGINES),
        *((kind, *(tally.faults[kind] for tally in tallies)) for kind in (*KINDS, RESTORE)),
    ]
    for kind, first, second in [*rows, ("all", *(tally.faults.total() for tally in tallies))]:
        print(f"{kind:<26}{first:>8}{second:>12}")
    problems = [problem for tally in tallies for problem in tally.problems]
    print(
        f"{sum(tally.faults.total() for tally in tallies):,} faults, "
        f"{sum(tally.acknowledged for tally in tallies):,} acknowledged enrollments, "
        f"{len(problems)} violations",
        *problems,
        sep="\n",
    )
    return 1 if problems else 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", default="1")
    parser.add_argument("--rounds", type=int, choices=range(1, 101), default=3, metavar="1..100")
    parser.add_argument("--minutes", type=float, default=40, help="After this, it stops and fails.")
    options = parser.parse_args()
    if not find_binaries():
        parser.error("PostgreSQL is not installed, and half of the faults need it.")
    # A process for each engine, since a fault may change the whole process's clock or file calls.
    with ProcessPoolExecutor(len(ENGINES)) as pool:
        return report(list(pool.map(partial(soak, options), ENGINES)))


if __name__ == "__main__":
    sys.exit(main())
