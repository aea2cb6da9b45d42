"""A short seeded set of the faults that `make soak` plays in full."""

import pytest

from tests.faults import mishaps, writes
from tests.faults.stage import IN_A_PROCESS, IN_A_THREAD, Unlogged, applies, staged
from tests.faults.steps import COMMIT
from tests.support.service import Process

SEED = 1


@pytest.fixture(params=["sqlite", "postgresql"])
def server(request):
    return request.getfixturevalue("postgres") if request.param == "postgresql" else None


def test_no_failed_write_loses_or_reuses_an_envelope(tmp_path, server):
    with staged(tmp_path, server, SEED) as stage:
        for kind in writes.KINDS:
            faults = stage.faults(kind)
            commits = [fault for fault in faults if fault.step[0] == COMMIT]
            assert len(commits) == 2, f"{kind} is not one transaction"
            for fault in commits + stage.random.sample([each for each in faults if each not in commits], 2):
                stage.play(fault)


def test_nothing_is_lost_to_a_dropped_connection_a_hang_up_or_the_clock(tmp_path, server):
    with staged(tmp_path, server, SEED) as stage:
        for fault in [*IN_A_THREAD.values()] * 2:
            stage.play(fault)


def test_nothing_is_lost_to_a_kill_a_full_disk_or_a_database_restart(tmp_path, server):
    with staged(tmp_path, server, SEED, Unlogged) as stage:
        for kind, fault in IN_A_PROCESS.items():
            if applies(kind, server):
                stage.play(fault)


def test_a_full_disk_that_holds_the_services_own_log_too_is_survived(tmp_path):
    with staged(tmp_path, None, SEED, Process) as stage:
        stage.play(mishaps.fill_disk)
