from contextlib import closing

import pytest

from app.core.errors import OutcomeUnknown, UnusableInput
from app.operations import rotation
from app.operations.startup import open_store
from tests.support.client import ok
from tests.support.faults import failing_commit


def test_after_a_rotation_the_old_key_opens_nothing_and_old_proofs_still_verify(service, trial, run):
    first, key = trial.enroll("P1"), service.home / "master.key"
    old = key.read_text()
    service.stop()
    run("rotate-key", **service.options)
    (kept,) = service.home.glob("master.key.until-*")
    assert kept.read_text() == old != key.read_text()
    with pytest.raises(UnusableInput, match="does not open"):
        open_store(service.settings.model_copy(update={"key_file": kept}))
    service.start()
    assert ok(trial.enroller.enroll("P1"), 200) == first
    assert trial.verify([first["receipt"]]).enrollments == 1


@pytest.mark.parametrize("crash", ["before the commit", "after the commit", "before the rename"])
def test_a_rotation_that_is_cut_short_loses_nothing_and_can_be_finished(
    service, trial, run, monkeypatch, crash
):
    first = trial.enroll("P1")
    service.stop()
    with closing(open_store(service.settings)[0]) as store, monkeypatch.context() as patch:
        if crash == "before the rename":
            patch.setattr(rotation, "finish_rotation", lambda path: None)
            rotation.rotate_master_key(store)
        else:
            with failing_commit(store, crash == "after the commit"), pytest.raises(OutcomeUnknown):
                rotation.rotate_master_key(store)
    service.start()
    assert ok(trial.enroller.enroll("P1"), 200) == first
    service.stop()
    run("rotate-key", **service.options)
    assert not (service.home / "master.key.new").exists()
    assert service.start().admin.get("/v1/audit").text.count("key.rotated") == 1


def test_a_running_process_follows_a_rotation(postgres, spawn, run):
    service = spawn(database_url=postgres.new_database())
    run("rotate-key", **service.options)
    trial = service.trial()
    first = trial.enroll("P1")
    service.stop()
    service.start()
    assert ok(trial.enroller.enroll("P1"), 200) == first
