"""The checks can fail: each of these broken services is caught, and for the right reason."""

import math

import pytest

from app.audit.log import Log
from app.design.methods.base import SlotArm
from app.enrollment import enroll
from app.storage.checkpoints import CheckpointStore
from app.trials import lists, periods
from app.vault.envelopes import Vault
from tests.faults.cohort import Violation
from tests.faults.soak import Tally, report
from tests.faults.stage import IN_A_THREAD, staged
from tests.faults.steps import COMMIT, Steps, lost
from tests.faults.writes import Write
from tests.support.service import Service

LOST_COMMIT = Write(enroll.commit_batch, (COMMIT, 1), lost)


def answers_without_committing(patch):
    def forget(act, error, connection):
        connection.rollback()

    def fault(stage):
        # With the witness blind too, only the clients' receipts can tell.
        patch.setattr(CheckpointStore, "note", lambda *_: None)
        with Steps(enroll.commit_batch, (COMMIT, 1), forget).watching(stage.service.store):
            stage.cohort.enroll(stage.cohort.newcomer())

    return fault


def _enrolls(count):
    return lambda stage: [stage.cohort.enroll(stage.cohort.newcomer("BBB")) for _ in range(count)]


def reuses_an_envelope(patch):
    real, opened = Vault.open_next, []

    def open_next(self, *where):
        opened.append(real(self, *where))
        # Under a new slot number, or the database's own constraint would refuse it.
        return opened[0]._replace(slot=opened[-1].slot)

    patch.setattr(Vault, "open_next", open_next)
    return _enrolls(2)


def skips_an_envelope(patch):
    real = Vault.open_next
    patch.setattr(Vault, "open_next", lambda self, *where: real(self, *where) and real(self, *where))
    return _enrolls(1)


def ignores_the_envelope(patch):
    real = Vault.open_next
    patch.setattr(Vault, "open_next", lambda self, *where: real(self, *where)._replace(given=SlotArm("T")))
    return _enrolls(6)


def keeps_its_checkpoint_before_the_commit(patch):
    real = Log.save

    def save(self):
        real(self)
        self._tx.checkpoints.note(self.head, None)

    patch.setattr(Log, "save", save)
    return LOST_COMMIT


def commits_an_extension_in_two_parts(patch):
    real = periods.add_segments

    def store_segments(change, *segments):
        real(change, *segments)
        change.tx.connection.connection.executescript("BEGIN IMMEDIATE")  # This commits first.

    patch.setattr(periods, "add_segments", store_segments)
    return Write(lists.extend, ("INSERT INTO entries", 1), lost)


@pytest.mark.parametrize(
    ("breaking", "complaint"),
    [
        (answers_without_committing, "receipt P2 is not in the log"),
        (reuses_an_envelope, "the log does not verify"),
        (skips_an_envelope, "the log does not verify"),
        (ignores_the_envelope, "not those that the seed foretells"),
        (keeps_its_checkpoint_before_the_commit, "log_rolled_back"),
        (commits_an_extension_in_two_parts, "slots left, against the log"),
    ],
)
def test_a_broken_service_is_caught(tmp_path, monkeypatch, breaking, complaint):
    with pytest.raises(Violation, match=complaint), staged(tmp_path, None, 1) as stage:
        stage.play(breaking(monkeypatch))


def test_the_soak_names_a_violation_and_fails(monkeypatch, capsys):
    monkeypatch.setitem(IN_A_THREAD, "client hangs up", ignores_the_envelope(monkeypatch))
    tally = Tally()
    tally.act("1", None, Service, {"client hangs up": 1}, math.inf)
    assert (tally.faults.total(), report([tally, Tally()])) == (0, 1)
    assert "client hangs up (1): Violation" in capsys.readouterr().out
