"""For the soak: long runs of amendments, restores and recoveries, with the real commands and processes."""

import contextlib
import random
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

from tests.faults.cohort import require
from tests.promises.disasters import STEPS, Disasters
from tests.support.client import WHY, ok
from tests.support.operator import Operator
from tests.support.service import COMMAND, Process, environment


class Deployed(Process):
    """On PostgreSQL, two processes serve."""

    def start(self):
        return super().start("--workers", "2" if self.on_postgres else "1")


def run_command(*arguments, status=0, **settings):
    ran = subprocess.run(
        [COMMAND, *map(str, arguments)], env=environment(**settings), capture_output=True, text=True
    )
    require(ran.returncode == status, f"{arguments[0]} ended with {ran.returncode}: {ran.stderr}")
    return SimpleNamespace(out=ran.stdout, err=ran.stderr)


def amend_under_load(service):
    """Every arm is replaced ten times while clients enroll. The release shows any half-seen amendment."""
    trial = service.trial(id="busy", method={"kind": "simple"}, slots_per_stratum=300)
    assert trial.enroller
    with ThreadPoolExecutor(6) as pool:
        enrolling = [pool.submit(trial.enroll, number) for number in range(300)]
        for number in range(10):
            changes = {"arms": [{"code": f"A{number}"}, {"code": f"B{number}"}]}
            ok(trial.statistician.post("/amendments", WHY | {"changes": changes, "retire_lists": True}))
    require(len({reply.result()["number"] for reply in enrolling}) == 300, "a number was given twice")
    trial.verify_release(trial.release())


def play(seed, postgres, setup):
    """Returns how many restores it played."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        service = Deployed(Path(folder, "home"), postgres and postgres.new_database()).start()
        try:
            Disasters(Operator(service, run_command, postgres), setup, random.Random(seed)).play()
            amend_under_load(service)
        finally:
            service.stop()
    return STEPS.count("restore")
