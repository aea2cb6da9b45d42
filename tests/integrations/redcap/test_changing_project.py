"""What changes under a connected project never gives a wrong result with no word."""

import csv
import shutil
from pathlib import Path

import pytest

from app.integrations.redcap.tables import connections
from tests.support.client import WHY, ok, refused
from tests.support.connected import READY, Connected, settings
from tests.support.console import signed_in
from tests.support.designs import blocks
from tests.support.redcap import EVENTS, GROUP
from tests.support.service import wait_for

BERN, ZURICH, BASEL = (f"University Hospital {city}" for city in ("Bern", "Zurich", "Basel"))


def settle(user, record, how, **more):
    return user.post("/redcap/settlements", WHY | {"record": record, "how": how} | more)


def checked(trial, redcap, **changes):
    return ok(trial.enroller.post("/redcap/check", settings(redcap, **changes)))


def stop_of(link):
    return wait_for(lambda: (view := link.view())["state"] == "stopped" and view)["error"]


@pytest.mark.engine_free
@pytest.mark.parametrize("noticed", ["by a poll", "only at the next save", "after connecting afresh"])
def test_the_next_person_with_a_deleted_records_id_gets_nothing_until_it_is_freed(trial, redcap, noticed):
    link = Connected(trial, redcap)
    link.save(redcap.next_id(), **READY)
    first = redcap.value("1", "rand_code")
    redcap.delete("1")
    if noticed == "by a poll":
        assert link.poll()["1"]["status"] == "conflict"
    elif noticed == "after connecting afresh":
        ok(link.user.request("DELETE", "/redcap"))
        link = Connected(trial, redcap)
    assert link.save(redcap.next_id(), risk="0")["status"] == "conflict"
    assert "Settle this" in link.save("1", **READY)["reason"]
    assert (link.poll()["1"]["status"], redcap.value("1", "rand_code")) == ("conflict", "")
    (found,) = ok(trial.statistician.get("/redcap/reconciliation"))["discrepancies"]
    assert (found["record"], found["number"]) == ("1", "AAA01")

    refused(settle(trial.enroller, "1", "free_id"), 403, "forbidden")
    ok(settle(trial.investigator, "1", "free_id"), 202)
    assert link.idle()["1"]["status"] == "written"
    assert redcap.value("1", "rand_code") == link.code("1") != first
    assert link.code("1 (freed, AAA01)") == first
    assert ok(trial.statistician.get("/redcap/reconciliation"))["discrepancies"] == []
    assert "nothing to settle" in refused(settle(trial.investigator, "1", "free_id"), 409, "wrong_state")


def test_a_lost_code_is_written_again_only_on_a_persons_word(sqlite, redcap, run):
    link = Connected(trial := sqlite.trial(), redcap)
    link.save("1", **READY)
    redcap.delete("1")
    assert "no such record" in refused(settle(link.user, "1", "write_again"), 409, "wrong_state")
    link.save("1", **READY | {"risk": "1"})
    assert "risk" in refused(settle(link.user, "1", "write_again"), 409, "wrong_state")
    assert link.save("1", **READY)["status"] == "conflict"
    run("redcap", "settle", "demo", "1", "--write-again", "--reason", "entered again", user=link.user)
    assert (link.idle()["1"]["status"], redcap.value("1", "rand_code")) == ("written", link.code("1"))

    assert link.save("1", rand_code="")["status"] == "conflict"
    signed_in(trial.investigator).post("~/redcap/settle", record="1", how="write_again", reason="saved over")
    assert link.idle()["1"]["status"] == "written"
    assert [entry["data"]["how"] for entry in trial.entries("redcap.settled")] == ["write_again"] * 2
    assert link.assigned() == ["1"]


def test_a_renamed_record_frees_its_old_id_in_one_step(sqlite, redcap):
    link = Connected(trial := sqlite.trial(), redcap)
    link.save("1", **READY)
    redcap.rows["A-1", None, None] = redcap.rows.pop(("1", None, None))
    redcap.changed["A-1"] = redcap.changed["1"]
    assert {row["status"] for row in link.poll().values()} == {"conflict"}
    ok(settle(trial.investigator, "1", "free_id", participant="A-1"), 202)
    assert {name: row["status"] for name, row in link.idle().items()} == {"A-1": "written"}


def test_nothing_is_written_to_a_record_that_is_not_ready_or_is_in_another_stratum(sqlite, redcap):
    link = Connected(trial := sqlite.trial(), redcap)
    trial.enroll("1")
    assert "not ready" in link.save("1", **READY | {"eligibility_complete": "0"})["reason"]
    assert link.save("1", **READY | {"risk": "1"})["status"] == "conflict"
    assert redcap.count("import") == 0
    assert link.save("1", **READY)["status"] == "written"


def test_a_group_whose_unique_name_moved_stops_the_connector(sqlite, redcap):
    redcap.set_groups(BERN, ZURICH)
    site = {"field": GROUP, "choices": {"university_hospita": "AAA", "university_hospitab": "BBB"}}
    link = Connected(trial := sqlite.trial(), redcap, site=site)
    redcap.set_groups(BERN, ZURICH, BASEL)
    redcap.save("bern", **READY | {GROUP: "university_hospitab"})
    assert f"was '{ZURICH}', and is now '{BERN}'" in stop_of(link)
    assert "has changed" in refused(trial.statistician.get("/redcap/reconciliation"), 409, "wrong_state")
    assert not ok(link.user.get("/redcap/check"))["ok"]
    site["choices"]["university_hospitac"] = ""
    assert "its old meaning" in " ".join(checked(trial, redcap, site=site)["problems"])
    assert link.assigned() == []

    site["choices"] = {"university_hospita": "", "university_hospitab": "AAA", "university_hospitac": "BBB"}
    ok(link.user.request("PUT", "/redcap", settings(redcap, site=site)))
    link.idle()
    assert (redcap.value("bern", "rand_code")[:5], link.view()["state"]) == ("AAA01", "active")


@pytest.mark.parametrize("as_in_format_1", [False, True])
def test_a_recoded_choice_stops_the_connector_until_it_is_undone(sqlite, redcap, as_in_format_1):
    link = Connected(sqlite.trial(), redcap)
    if as_in_format_1:
        with sqlite.store.write() as tx:
            tx.update(connections, [tx.one(connections, trial="demo") | {"labels": None}])
    as_it_was = redcap.fields["rand_arm"]
    redcap.fields["rand_arm"] = ("allocation", "radio", "1, Control | 2, Treatment")
    redcap.save("1", **READY)
    assert "rand_arm" in stop_of(link)
    assert (link.assigned(), redcap.count("import")) == ([], 0)
    redcap.fields["rand_arm"] = as_it_was
    assert (link.idle()["1"]["status"], link.view()["state"]) == ("written", "active")


def test_labels_may_hold_html_and_a_new_look_or_choice_stops_nothing(sqlite, redcap):
    redcap.fields["risk"] = ("intake", "radio", '0, <b>Low</b>&nbsp; | 1, <div class="x"><p>High</p></div>')
    link = Connected(sqlite.trial(), redcap)
    redcap.fields["risk"] = ("intake", "radio", "0, <i>low</i> | 1, High | 2, Unknown")
    assert link.save("1", **READY)["status"] == "written"
    assert link.save("2", **READY | {"risk": "2"})["status"] == "incomplete"


def test_hashed_ids_are_noticed_by_the_check_and_by_the_connector(sqlite, redcap):
    redcap.hashes_ids = True
    link = Connected(trial := sqlite.trial(), redcap)
    assert "rights are untested" in " ".join(link.reply["warnings"])
    redcap.put("1", **READY)
    assert "ids are hashed" in " ".join(checked(trial, redcap)["problems"])
    ok(link.user.post("/redcap/poll"), 202)
    assert "ids are hashed" in wait_for(lambda: link.view()["error"])
    redcap.hashes_ids = False
    assert link.poll()["1"]["status"] == "written"


def test_the_check_warns_of_auto_numbering_and_needs_no_right_to_design(sqlite, redcap):
    redcap.auto_numbering, redcap.may_design = True, False
    trial = sqlite.trial()
    found = checked(trial, redcap)
    assert found["ok"]
    assert "auto-numbering" in str(found["warnings"]) and "Project Setup/Design" in str(found["warnings"])
    redcap.put("1", surname="Lee")
    redcap.rows["1", None, 1] = {"risk": "0"}
    assert "risk lies in a repeating form" in str(checked(trial, redcap)["problems"])


def test_a_value_that_redcap_dropped_is_not_written(sqlite, redcap):
    link = Connected(trial := sqlite.trial(), redcap)
    redcap.annotations["rand_code"] = "@READONLY @CALCTEXT('')"
    assert "is calculated" in str(checked(trial, redcap)["problems"])
    redcap.save("1", **READY)
    assert "does not hold them all" in wait_for(lambda: link.queue()["1"]["reason"])
    assert link.queue()["1"]["status"] == "pending"
    redcap.annotations = {}
    assert link.poll()["1"]["status"] == "written"


def test_a_recovery_takes_enrollments_back_from_an_export_of_their_receipts(sqlite, redcap, run, tmp_path):
    write = {"code": "rand_code", "receipt": "rand_receipt"}
    link = Connected(trial := sqlite.trial(), redcap, write=write)
    assert trial.analyst and trial.statistician  # so that the backup has their accounts
    run("backup", tmp_path / "backup.db", home=sqlite.home)
    for record in "12":
        link.save(record, **READY)
    codes = [link.code(record) for record in "12"]
    with Path("export.csv").open("w", encoding="utf-16") as file:
        rows = [[record, redcap.value(record, "rand_receipt")] for record in "123"]
        csv.writer(file).writerows([["study_id", "rand_receipt"], *rows])
    sqlite.stop()
    for stale in sqlite.home.glob("sealedlot.db*"):
        stale.unlink()
    shutil.copy(tmp_path / "backup.db", sqlite.home / "sealedlot.db")
    run("recover", "demo", "--receipt", "export.csv", "--reason", "restored", home=sqlite.home)
    redcap.delete("2")
    redcap.put("2", **READY)
    sqlite.start()
    assert [link.code(record) for record in "12"] == codes
    assert link.poll()["2"]["status"] == "conflict"
    found = ok(trial.statistician.get("/redcap/reconciliation"))["discrepancies"]
    assert [discrepancy["record"] for discrepancy in found] == ["2"]


def test_a_conflict_outlasts_a_renamed_event_and_another_field(sqlite, redcap):
    redcap.events = dict(EVENTS)
    link = Connected(sqlite.trial(), redcap)
    link.save("1", **READY)
    redcap.delete("1")
    assert link.save("1", **READY)["status"] == "conflict"
    redcap.events["day_one_arm_1"] = redcap.events.pop("day_1_arm_1")
    ok(link.user.post("/redcap/poll"), 202)
    assert "day_1_arm_1 is gone" in stop_of(link)
    ok(link.user.request("PUT", "/redcap", settings(redcap, write={"code": "rand_kit"})))
    assert (link.poll()["1"]["status"], redcap.value("1", "rand_kit")) == ("conflict", "")


def test_a_record_that_lost_one_randomizations_code_enters_no_other(sqlite, redcap):
    second = {
        "name": "second",
        "arms": [{"code": "X"}, {"code": "Y"}],
        "method": blocks(2),
        "slots_per_stratum": 4,
    }
    link = Connected(trial := sqlite.trial(randomizations=[second]), redcap)
    further = settings(
        redcap, randomization="second", factors=None, when=["adult"], write={"code": "rand_kit"}
    )
    ok(link.user.request("PUT", "/redcap", further))
    link.save("1", **READY)
    redcap.delete("1")
    link.save("1", adult="1", **READY)

    def status():
        return ok(trial.statistician.get("/redcap/queue", randomization="second"))["items"][0]["status"]

    wait_for(lambda: status() == "conflict")
    assert link.assigned() == ["1"]
    ok(settle(trial.investigator, "1", "free_id"), 202)
    wait_for(lambda: redcap.value("1", "rand_kit") and redcap.value("1", "rand_code"))


def test_only_a_record_that_lost_its_code_is_freed_and_a_failed_rewriting_is_not_tried_later(sqlite, redcap):
    link = Connected(trial := sqlite.trial(), redcap)
    trial.enroll("never there")
    link.save("AB-1", **READY)
    for name in ("never there", "ab-1"):
        assert "nothing to settle" in refused(settle(trial.investigator, name, "free_id"), 409, "wrong_state")
    link.save("AB-1", rand_code="")
    redcap.locked = {"AB-1"}
    ok(settle(link.user, "AB-1", "write_again"), 202)
    wait_for(lambda: "locked" in link.queue()["AB-1"]["reason"])
    redcap.locked = set()
    assert link.poll()["AB-1"]["status"] == "conflict"
