"""One service on which faults are played, each followed by the checks."""

import itertools
import random
from contextlib import contextmanager

from tests.faults import mishaps, writes
from tests.faults.checks import check, check_health, check_release
from tests.faults.cohort import FULL, SITES, Cohort
from tests.support.service import COMMAND, Process, Service

IN_A_THREAD = {
    "dropped connection": mishaps.drop_connection,
    "client hangs up": mishaps.hang_up,
    "clock steps back": mishaps.step_clock_back,
}
IN_A_PROCESS = {
    "kill -9": mishaps.kill,
    "full disk": mishaps.fill_disk,
    "PostgreSQL restart": mishaps.restart_postgres,
}
KINDS = (*writes.KINDS, *IN_A_THREAD, *IN_A_PROCESS)


def applies(kind, postgres):
    return bool(postgres) or kind != "PostgreSQL restart"


class Stage:
    def __init__(self, service, postgres, seed):
        self.service, self.postgres, self.random = service, postgres, random.Random(seed)
        self.key, self._names, self.acknowledged = service.key, itertools.count(1), 0
        self.cohort = self.draft().seal()
        self._warm_up()

    def draft(self):
        return Cohort(self.service, f"trial-{next(self._names)}", self.random.getrandbits(32))

    def _warm_up(self):
        """There is always something to lose."""
        self.cohort.enroll(self.cohort.newcomer(SITES[0]))

    def go_on_with(self, new):
        self._end_cohort()
        self.cohort = new
        self._warm_up()
        return new

    def _end_cohort(self):
        check(self.cohort, self.key)
        check_release(self.cohort)
        self.acknowledged += len(self.cohort.acknowledged)

    def faults(self, kind, times=1):
        """For a use case, each of its writes twice. For any other kind, that fault `times` times."""
        if kind in writes.KINDS:
            return writes.every_write(self, writes.KINDS[kind])
        return [(IN_A_THREAD | IN_A_PROCESS)[kind]] * times

    def play(self, fault):
        if len(self.cohort.acknowledged) >= FULL:
            self.go_on_with(self.draft().seal())
        fault(self)
        check(self.cohort, self.key)
        if fault in IN_A_PROCESS.values():
            check_health(self.service, self.cohort, self.key)

    def finish(self):
        if isinstance(self.service, Service):
            self.service.restart()
        check(self.cohort, self.key)
        check_health(self.service, self.cohort, self.key)
        self._end_cohort()


class Unlogged(Process):
    """Its log goes to no file, as with a log collector, so a full disk leaves the log alone."""

    def start(self):
        return super().start(command=("sh", "-c", 'exec "$0" "$@" 2>/dev/null', COMMAND))


@contextmanager
def staged(home, postgres, seed, run_as=Service):
    """A new service, on SQLite if `postgres` is None."""
    url = postgres and postgres.new_database()
    service = run_as(home, url).start()
    try:
        stage = Stage(service, postgres, seed)
        yield stage
        stage.finish()
    finally:
        service.stop()
        if postgres:
            postgres.sql(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")
