"""`sealedlot copy-database`"""

import subprocess

import pytest

from app.operations import copying
from app.operations.doctor.examination import examine
from tests.promises.eventful import eventful_life
from tests.support.client import ok, refused
from tests.support.service import COMMAND, Service, environment
from tests.upgrades.fixture import unpack


def tables_of(url, home):
    return Service(home, url).dump()


def test_a_service_moves_whole_and_its_old_database_deals_nothing_more(sqlite, postgres, run, tmp_path):
    trial = sqlite.trial(mode="test", blinding="blinded", kits={}, slots_per_stratum=9)
    list(eventful_life(trial))
    first = (other := sqlite.trial(id="other")).enroll("P1")
    url = postgres.new_database()
    assert "Stop it first" in run("copy-database", url, **sqlite.options, status=2).err
    sqlite.stop()
    old, before = dict(sqlite.options), sqlite.dump()
    # As a process of its own, which knows only the tables that the command itself imports.
    subprocess.run([COMMAND, "copy-database", url], env=environment(**old), check=True)
    subprocess.run([COMMAND, "doctor"], env=environment(**old | {"database_url": url}), check=True)
    after = tables_of(url, sqlite.home)
    assert len(after["entries"]) == len(before["entries"]) + 1
    for table in before.keys() - {"entries", "logs"}:
        assert sorted(map(repr, after[table])) == sorted(map(repr, before[table])), table

    run("backup", "late.db", **old)
    assert "An earlier run" in run("copy-database", url, **old).err
    for command in (
        ["migrate"],
        ["restore", "late.db", "--force"],
        ["copy-database", postgres.new_database()],
    ):
        assert "was copied to another" in run(*command, **old, status=2).err
    assert "was copied to another" in run("doctor", **old, status=1).out

    sqlite.options["database_url"] = url
    sqlite.start()
    assert ok(other.enroller.enroll("P1"), 200) == first
    assert other.enroll("P2")["number"] == "AAA02"
    back = f"sqlite:///{tmp_path}/back.db"
    assert "Stop it first" in run("copy-database", back, **sqlite.options, status=2).err
    sqlite.stop()
    run("copy-database", back, **sqlite.options)
    sqlite.options["database_url"] = back
    sqlite.start()
    assert other.enroll("P3")["number"] == "AAA03"
    assert other.verify([first["receipt"]]).enrollments == 3


def test_a_refused_copy_changes_neither_database(sqlite, postgres, run):
    trial = sqlite.trial()
    trial.enroll("P1")
    sqlite.stop()
    used = postgres.new_database()
    postgres.sql("CREATE TABLE patients (id int)", used.rpartition("/")[2])
    for url, cause in (
        (used, "not empty"),
        (postgres.url("absent"), "does not exist"),
        ("mysql://x", "must read"),
    ):
        assert cause in run("copy-database", url, **sqlite.options, status=2).err
    sqlite.sql("UPDATE tallies SET count = 7")
    url = postgres.new_database()
    assert "fails doctor's checks" in run("copy-database", url, **sqlite.options, status=2).err
    assert tables_of(url, sqlite.home) == {}
    sqlite.sql("UPDATE tallies SET count = 1")
    sqlite.start()
    assert trial.enroll("P2")["number"] == "AAA02"


@pytest.mark.parametrize("marks_written", [0, 1, 2])
def test_a_copy_that_is_cut_short_never_leaves_two_services(
    sqlite, postgres, run, monkeypatch, marks_written
):
    trial = sqlite.trial()
    trial.enroll("P1")
    sqlite.stop()
    url, real, left = postgres.new_database(), copying.write_version, list(range(marks_written))
    with monkeypatch.context() as patch, pytest.raises(IndexError):
        patch.setattr(copying, "write_version", lambda *arguments: (left.pop(), real(*arguments)))
        copying.copy_database(sqlite.settings, url)
    if marks_written:
        assert "not finished" in run("migrate", **sqlite.options | {"database_url": url}, status=2).err
    if marks_written < 2:
        sqlite.start()
        trial.enroll("P2")
        sqlite.stop()
    else:
        run("migrate", **sqlite.options, status=2)
    run("copy-database", url, **sqlite.options)
    sqlite.options["database_url"] = url
    assert examine(sqlite.settings).findings == []
    sqlite.start()
    assert trial.enroll("P3")["number"] == ("AAA03" if marks_written < 2 else "AAA02")


def test_a_backup_from_before_the_move_deals_no_envelope(sqlite, postgres, run):
    trial = sqlite.trial()
    trial.enroll("P1")
    run("backup", "early.db", **sqlite.options)
    sqlite.stop()
    run("copy-database", postgres.new_database(), **sqlite.options)
    assert "has moved" in run("restore", "early.db", **sqlite.options, status=2).err
    assert "is stopped" in run("restore", "early.db", "--force", **sqlite.options).err
    sqlite.start()
    refused(trial.enroller.enroll("P2"), 503, "log_rolled_back")


def test_a_mistyped_address_leaves_an_older_database_to_its_own_release(postgres, run, tmp_path):
    old = unpack(tmp_path / "home")
    run("copy-database", postgres.url("absent"), **old.options, status=2)
    assert old.sql("SELECT * FROM alembic_version") == [{"version_num": "0001"}]
