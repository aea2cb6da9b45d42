from app.operations.doctor.examination import examine
from tests.support.client import ok
from tests.support.connected import READY, Connected, settings
from tests.support.designs import AGE, OPTIONAL, SECOND
from tests.support.service import wait_for


def test_a_measured_value_and_an_excluded_arm_come_from_the_record(sqlite, redcap):
    redcap.fields |= {"age": ("intake", "text", ""), "allergic": ("intake", "yesno", "")}
    trial = sqlite.trial(**OPTIONAL, factors=[AGE])
    mapped = {"factors": {"age": "age"}, "excluded_arms": {"D": "allergic"}, "write": {"code": "rand_code"}}
    connected = Connected(trial, redcap, **mapped)
    assert connected.save("1", **READY, age="64,5", allergic="1")["status"] == "written"
    assert connected.save("2", **READY, age="70", allergic="0")["status"] == "written"
    assert connected.save("3", **READY, age="700", allergic="0")["status"] != "written"
    assert connected.save("4", **READY, age="70")["status"] == "incomplete"
    logged = [entry["data"] for entry in trial.entries("enrollment.assigned")]
    assert [(data["stratum"]["age"], data["arms_offered"]) for data in logged] == [
        ("young", ["C", "T"]),
        ("old", ["C", "T", "D"]),
    ]
    found = ok(trial.enroller.get("/redcap/reconciliation"))["discrepancies"]
    assert [(one["record"], one["kind"]) for one in found] == [("3", "not_enrolled"), ("4", "not_enrolled")]


def test_each_randomization_has_a_connection_and_they_share_the_trigger(sqlite, redcap):
    redcap.fields |= {"second_code": ("allocation", "text", "")}
    trial = sqlite.trial(randomizations=[SECOND | {"after": {"randomization": "main"}}])
    connected = Connected(trial, redcap)
    later = settings(
        redcap, randomization="second", factors={}, when=["adult"], write={"code": "second_code"}
    )
    ok(trial.enroller.request("PUT", "/redcap", later))
    wait_for(lambda: ok(trial.enroller.get("/redcap", randomization="second"))["polled_at"])
    assert connected.save("1", **READY)["status"] == "written"
    assert redcap.value("1", "second_code") == ""
    redcap.save("1", adult="1")
    assert wait_for(lambda: redcap.value("1", "second_code")) in ("AAA02X", "AAA02Y")
    assert ok(trial.enroller.get("/redcap/reconciliation", randomization="second"))["discrepancies"] == []
    assert examine(sqlite.settings).findings == []
