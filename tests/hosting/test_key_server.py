"""The master key in a real OpenBao or Vault."""

import signal
from contextlib import closing

import pytest

from app.core.errors import OutcomeUnknown
from app.operations import rotation
from app.operations.doctor.examination import examine
from app.operations.startup import open_store
from app.vault import key_server as client
from tests.support.client import ok
from tests.support.faults import failing_commit
from tests.support.key_server import KeyServer, find_key_server
from tests.support.service import Service

NO_SERVER = {"key_url": None, "key_token_file": None}


@pytest.fixture(scope="session")
def key_server(tmp_path_factory, need):
    need(find_key_server(), "OpenBao or Vault")
    running = KeyServer(tmp_path_factory.mktemp("key-server"))
    yield running
    running.stop()


def test_a_service_moves_to_a_key_server_and_back(service, trial, key_server, run):
    first = trial.enroll("P1")

    def rotate(*flags, **then):
        service.stop()
        said = run("rotate-key", *flags, **service.options).err
        service.options |= then
        service.start()
        assert ok(trial.enroller.enroll("P1"), 200) == first
        assert examine(service.settings).findings == []
        return said

    service.options |= key_server.new_key()
    assert "still in a file" in examine(service.settings).findings[0].problem
    assert "master.key.until-" in rotate()
    assert not (service.home / "master.key").exists()
    assert "Set SEALEDLOT_KEY_URL" in run("doctor", **service.options | NO_SERVER, status=1).out

    key_server.call(f"transit/keys/{service.options['key_url'].rpartition('/')[2]}/rotate").raise_for_status()
    rotate()
    other = key_server.new_key()["key_url"]
    service.options["key_token_file"].write_text("root")
    rotate("--to-url", other, key_url=other)
    rotate("--to-file", **NO_SERVER)
    assert trial.verify([first["receipt"]]).enrollments == 1


@pytest.mark.parametrize("to_file", [False, True])
@pytest.mark.parametrize("crash", ["before the commit", "after the commit"])
def test_a_move_that_is_cut_short_loses_nothing_and_can_be_finished(
    tmp_path, key_server, run, to_file, crash
):
    on_server = key_server.new_key()
    service = Service(tmp_path / "home", **on_server if to_file else {}).start()
    first = (trial := service.trial()).enroll("P1")
    service.stop()
    service.options |= on_server
    with closing(open_store(service.settings)[0]) as store:  # noqa: SIM117
        with failing_commit(store, crash == "after the commit"), pytest.raises(OutcomeUnknown):
            rotation.rotate_master_key(store, to_file=to_file)
    service.start()
    assert ok(trial.enroller.enroll("P1"), 200) == first
    service.stop()
    run("rotate-key", *["--to-file"] if to_file else [], **service.options)
    assert (service.home / "master.key").exists() == to_file
    assert examine(Service(service.home, **{} if to_file else on_server).settings).findings == []


def test_a_token_that_could_not_unwrap_locks_nobody_out(sqlite, key_server, run):
    sqlite.stop()
    said = run("rotate-key", **sqlite.options | key_server.new_key(["encrypt"]), status=2).err
    assert "refuses the token" in said
    ok(sqlite.start().admin.get("/v1/principals"))


def test_a_failing_key_server_stops_the_start_with_its_cause_and_no_enrollment(
    tmp_path, need, run, monkeypatch
):
    need(find_key_server(), "OpenBao or Vault")
    monkeypatch.setattr(client, "SECONDS", 1)
    server = KeyServer(tmp_path)
    try:
        settings = server.new_key()
        service = Service(tmp_path / "home", **settings).start()
        trial = service.trial()
        service.restart()
        assert not list(service.home.glob("master.key*"))

        def cause(**changes):
            return examine(Service(service.home, **settings | changes).settings).findings[0].problem

        assert "cannot use that key" in cause(**server.new_key())
        assert "cannot be read" in cause(key_token_file=tmp_path / "absent")
        assert "must read like" in cause(key_url=server.url)
        assert "must use HTTPS" in cause(key_url="http://bao.invalid/v1/transit/keys/a")
        token = settings["key_token_file"].read_text().strip()
        server.call("auth/token/revoke", token=token).raise_for_status()
        assert "refuses the token" in cause() and token not in cause()
        server.call("sys/seal").raise_for_status()
        assert "is sealed" in cause()
        server.process.send_signal(signal.SIGSTOP)
        assert "did not answer" in cause()
    finally:
        server.stop()
    trial.enroll("P1")
    service.trial(id="new").enroll("P1")
    service.stop()
    assert "cannot be reached" in run("migrate", **service.options, status=2).err
