"""What each format wrote, this release reads and continues."""

import json
import sys

import pytest

from tests.support.client import HTTP, User, ok, refused
from tests.support.console import Visitor
from tests.support.drugs import confirm_all, in_transit, visit
from tests.upgrades import make_fixture
from tests.upgrades.fixture import FORMAT_1, FORMAT_2, ROLES, carry_on, kept, serving, staffed, unpack


@pytest.fixture(params=[FORMAT_1, FORMAT_2], ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture
def upgraded(tmp_path, database_url, folder):
    with serving(unpack(tmp_path / "home", database_url, folder)) as service:
        service.folder = folder
        yield service


def trial_of(service, name):
    return staffed(service, {"id": name}, kept("tokens.json", service.folder))


def test_running_trials_repeat_their_answers_and_give_the_frozen_arms(upgraded):
    assert f"{upgraded.key}\n" == (upgraded.folder / "verifier-key.txt").read_text()
    for name, expected in kept("expected.json", upgraded.folder)["trials"].items():
        trial, first = trial_of(upgraded, name), expected["enrollment"]
        trial.first_checkpoint = expected["checkpoint"]
        again = ok(trial.enroller.enroll(first["participant"]), 200)
        assert {field: again[field] for field in first} == first
        assert ok(trial.enroller.get("/enrollments", participant="Q1"))["items"][0]["number"] == "AAA03"
        assert carry_on(trial) == expected["next"]
        assert trial.verify([first["receipt"]]).enrollments >= 15
        assert "given what it held" in trial.verify_release(trial.release()).proved[-1]


def test_drafts_can_be_sealed_and_a_release_is_given_again(upgraded):
    assert trial_of(upgraded, "draft").seal().enroll("P1")["number"] == "AAA01"
    assert trial_of(upgraded, "upload").seal().enroll("P1")["code"] == "é0"
    released = trial_of(upgraded, "released")
    assert ok(released.auditor.get("/release")).content == (upgraded.folder / "release.jsonl").read_bytes()
    assert set((upgraded.folder / "export.jsonl").read_bytes().splitlines()[1:]) <= set(
        released.export().splitlines()
    )


def test_credentials_and_integrations_are_kept(upgraded):
    tokens, trial = kept("tokens.json", upgraded.folder), trial_of(upgraded, "open")
    for role in ROLES:
        assert ok(User(upgraded, tokens[role]).get("/v1/me"))["name"] == role
    refused(User(upgraded, tokens["revoked"]).get("/v1/me"), 401, "unauthenticated")
    assert Visitor(upgraded).sign_in("auditor").url.path == "/"
    (hook,) = ok(trial.statistician.get("/webhooks"))["items"]
    assert ok(trial.statistician.get(f"/webhooks/{hook['id']}/deliveries", status="delivered"))["items"]
    assert ok(trial.statistician.get("/redcap/queue"))["items"][0]["record"] == "redcap-1"
    hint = {"project_id": "42", "record": "redcap-2", "instrument": "eligibility"}
    ok(HTTP.post(upgraded.url + kept("expected.json", upgraded.folder)["trigger_path"], data=hint), 204)


def test_the_doctor_finds_nothing_wrong(upgraded, run):
    ran = run("doctor", "--format", "json", home=upgraded.home, database_url=upgraded.options["database_url"])
    assert json.loads(ran.out)["findings"] == []


def test_the_old_export_checkpoint_receipt_and_release_verify(run, monkeypatch, folder):
    monkeypatch.chdir(folder)
    flags = "--key verifier-key.txt --checkpoint checkpoint.txt --receipt receipt.txt --release release.jsonl"
    found = json.loads(run("verify", "export.jsonl", *flags.split(), "--format", "json").out)
    assert (found["verified"], found["enrollments"]) == (True, {FORMAT_1: 10, FORMAT_2: 13}[folder])
    for proof in ("1 checkpoint and 1 receipt", "fixed beforehand", "The lists follow the design"):
        assert proof in " ".join(found["proved"])


def test_the_fixture_is_small_and_has_a_row_in_every_table(tmp_path, folder):
    assert [
        table for table, rows in unpack(tmp_path / "home", folder=folder).dump().items() if not rows
    ] == []
    # Each period's design is padded to 64 KB.
    assert (folder / "home/sealedlot.db").stat().st_size < 4 * 2**20


def test_the_fixture_is_not_remade_by_accident(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(make_fixture, "FORMAT_2", tmp_path)
    monkeypatch.setattr(sys, "argv", ["make_fixture"])
    with pytest.raises(SystemExit):
        make_fixture.main()
    assert "exists" in capsys.readouterr().err


def test_the_timestamps_of_format_2_verify_as_of_their_own_time(run, monkeypatch):
    """The authority's certificates were made for 30 days."""
    monkeypatch.chdir(FORMAT_2)
    assert b"sealedlot-audit-2" in (FORMAT_2 / "export.jsonl").read_bytes()
    flags = ("--timestamp-root", "timestamp-root.pem", "--format", "json")
    found = json.loads(run("verify", "export.jsonl", *flags).out)
    assert found["timestamps"]["stamps"] >= 2
    assert found["timestamps"]["lists"][0]["before_first_enrollment"]


@pytest.mark.parametrize("folder", [FORMAT_2])
def test_format_2s_supply_and_amendments_go_on(upgraded):
    trial = trial_of(upgraded, "resupplied")
    assert len(ok(visit(trial, "AAA01"), 200)["kits"]) == 2
    assert in_transit(trial)
    confirm_all(trial)
    assert trial.enroll("P2")["kit"]
    assert len(ok(trial_of(upgraded, "open").statistician.get("/amendments"))["items"]) == 1
