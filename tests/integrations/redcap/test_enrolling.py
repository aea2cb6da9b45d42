from concurrent.futures import ThreadPoolExecutor

from tests.support.client import WHY, ok
from tests.support.connected import READY, Connected
from tests.support.redcap import EVENTS, GROUP


def test_a_saved_form_gets_its_code_once_however_often_it_triggers(trial, redcap):
    link = Connected(trial, redcap)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: ok(redcap.save("P é&1", **READY)), range(8)))
    assert link.idle()["P é&1"]["status"] == "written"
    assert redcap.exported == {"study_id", "eligibility_complete", "risk", "rand_code", "rand_arm"}
    (entry,) = trial.entries("enrollment.assigned")
    assert (entry["actor"]["name"], entry["actor"]["on_behalf_of"]) == (link.user.name, "nurse")
    assert (entry["data"]["site"], entry["data"]["stratum"]) == ("AAA", {"risk": "low"})
    code = link.code("P é&1")
    assert redcap.value("P é&1", "rand_code") == code
    assert redcap.value("P é&1", "rand_arm") == {"T": "1", "C": "2"}[code[-1]]
    assert redcap.count("import") == 1
    assert code not in str([link.queue(), link.view(), trial.service.dump()])


def test_a_longitudinal_blinded_project_with_kits_and_criteria(sqlite, redcap):
    redcap.events = EVENTS
    trial = sqlite.trial(blinding="blinded", kits={"reserve": 1}, eligibility=[{"name": "adult"}])
    ok(trial.pharmacist.post("/kits", {"counts": {"T": 1, "C": 1}}))
    ok(trial.pharmacist.post("/kits/shipments", {"site": "BBB", "counts": {"T": 1, "C": 1}}))
    write = {"code": "rand_code", "kit": "rand_kit"}
    link = Connected(
        trial, redcap, site="centre", when=["consent___1"], eligibility={"adult": "adult"}, write=write
    )
    assert "consent___1 is not 1" in link.save("1", eligibility_complete="2")["reason"]
    assert "adult is empty" in link.save("1", consent___1="1", centre="2")["reason"]
    assert "risk is empty" in link.save("1", adult="0")["reason"]
    assert "not confirmed: adult" in link.save("1", risk="1")["reason"]
    assert link.assigned() == []
    redcap.rows["1", "baseline_arm_1", 1] = {"ae_term": "rash"}
    assert link.save("1", adult="1")["status"] == "written"
    kit = ok(trial.enroller.get("/enrollments/BBB01"))["kit"]
    assert redcap.rows["1", "day_1_arm_1", None] == {"rand_code": "BBB01", "rand_kit": kit}


def test_the_poll_finds_what_had_no_trigger_and_logs_a_refusal_once(trial, redcap):
    link = Connected(trial, redcap)
    ok(trial.statistician.post("/pause", WHY))
    redcap.put("imported", **READY)
    redcap.put("screened out", risk="1")
    link.save("saved", **READY)
    assert {name: row["status"] for name, row in link.poll().items()} == {
        "imported": "refused",
        "saved": "refused",
    }
    reads = redcap.count("read")
    link.poll()
    assert redcap.count("read") == reads
    assert "paused" in link.save("saved")["reason"]
    assert len(trial.entries("call.refused")) == 2
    ok(trial.statistician.post("/resume", WHY))
    assert {row["status"] for row in link.poll().values()} == {"written"}
    users = {
        e["data"]["participant"]: e["actor"].get("on_behalf_of") for e in trial.entries("enrollment.assigned")
    }
    assert users == {"imported": None, "saved": "nurse"}


def test_an_outside_assignment_and_a_corrected_id_open_no_envelope(sqlite, redcap):
    link = Connected(trial := sqlite.trial(), redcap)
    made = WHY | {"participant": "out", "site": "AAA", "stratum": {"risk": "low"}, "arm": "T"}
    outside = ok(trial.investigator.post("/outside-assignments", made))
    code = trial.enroll("typo")["code"]
    ok(
        trial.investigator.post(
            "/enrollments/AAA01/corrections", WHY | {"kind": "participant", "participant": "right"}
        )
    )
    trial.enroll("elsewhere", "BBB")
    for record in ("out", "right", "typo", "elsewhere"):
        link.save(record, **READY)
    held = [redcap.value(record, "rand_code") for record in ("out", "right", "typo", "elsewhere")]
    assert held == [outside["code"], code, "", ""]
    assert [link.queue()[record]["status"] for record in ("typo", "elsewhere")] == ["conflict"] * 2
    assert link.assigned() == ["typo", "elsewhere"]
    assert [entry["data"]["revealed"] for entry in trial.entries("enrollment.viewed")] == [True, True]


def test_reconciliation_lists_each_kind_and_shows_no_code(sqlite, redcap):
    link = Connected(trial := sqlite.trial(), redcap)
    enrolled = ["fine", "erased", "deleted", "restratified", "moved", "overwritten"]
    for record in enrolled:
        link.save(record, **READY)
    assert link.save("foreign", rand_code="ZZZ09T", **READY)["status"] == "conflict"
    redcap.put("erased", rand_code="")
    redcap.delete("deleted")
    redcap.put("restratified", risk="1")
    redcap.put("moved", **{GROUP: "site_b"})
    redcap.put("overwritten", rand_code="ZZZ09T")
    redcap.put("waiting", **READY)
    reply = trial.statistician.get("/redcap/reconciliation")
    assert {each["record"]: each["kind"] for each in ok(reply)["discrepancies"]} == {
        "erased": "not_written",
        "deleted": "not_written",
        "restratified": "changed",
        "moved": "changed",
        "overwritten": "foreign_code",
        "foreign": "foreign_code",
        "waiting": "not_enrolled",
    }
    assert not [code for code in ["ZZZ09T", *map(link.code, enrolled)] if code in reply.text]
    assert [entry["actor"]["role"] for entry in trial.entries("redcap.reconciled")] == ["statistician"]
    ok(
        trial.investigator.post(
            "/enrollments/AAA04/corrections", WHY | {"kind": "stratum", "stratum": {"risk": "high"}}
        )
    )
    link.poll()
    left = {each["record"] for each in ok(trial.statistician.get("/redcap/reconciliation"))["discrepancies"]}
    assert left == {"erased", "deleted", "moved", "overwritten", "foreign"}
    assert link.assigned() == [*enrolled, "waiting"]
    assert redcap.value("overwritten", "rand_code") == "ZZZ09T"
