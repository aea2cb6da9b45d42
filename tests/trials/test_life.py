import pytest
from pydantic import ValidationError

from app.design.design import Design
from app.design.gates import matches
from tests.support.client import WHY, ok, refused
from tests.support.designs import LIST_METHODS, blocks, design, expected_arms

LOW, HIGH = {"risk": "low"}, {"risk": "high"}


def test_a_retry_gets_its_answer_in_every_state_and_nobody_new_gets_in(trial):
    first, statistician = trial.enroll("P1"), trial.statistician
    steps = [
        ("/pause", "trial_not_open"),
        ("/resume", None),
        ("/sites/aaa/deactivate", "site_inactive"),
        ("/sites/AAA/reactivate", None),
        ("/close", "trial_not_open"),
    ]
    for n, (path, code) in enumerate(steps):
        refused(statistician.post(path, {"reason": " "}), 422, "invalid_request")
        ok(statistician.post(path, {"reason": f"step {n}\nline two"}), 200)
        refused(statistician.post(path, WHY), 409, "wrong_state")
        assert ok(trial.enroller.enroll("P1"), 200) == first
        refused(trial.enroller.enroll(n), 409, code) if code else trial.enroll(n)
    refused(statistician.post("/resume", WHY), 409, "wrong_state")
    refused(statistician.post("/extensions", WHY | {"slots": 1}), 409, "wrong_state")
    assert trial.verify().enrollments == 3
    assert b'"text":"step 4\\nline two"' in trial.export()


def test_a_deactivated_site_does_not_stop_the_others(trial):
    view = ok(trial.statistician.post("/sites/AAA/deactivate", WHY))
    assert [site["active"] for site in view["sites"]] == [False, True]
    assert trial.enroll("P1", "BBB")["number"] == "BBB01"


@pytest.mark.parametrize("method", LIST_METHODS, ids=lambda method: method["kind"])
def test_an_extended_list_equals_one_that_was_that_long_from_the_start(sqlite, method):
    trial = sqlite.trial(mode="test", seed=9, method=method, slots_per_stratum=3)
    given = [trial.enroll(n)["arm"]["code"] for n in range(3)]
    refused(trial.enroller.enroll(3), 409, "stratum_exhausted")
    for slots in (2, 12):
        ok(trial.statistician.post("/extensions", WHY | {"slots": slots}), 201)
    given += [trial.enroll(n)["arm"]["code"] for n in range(3, 17)]
    assert given == expected_arms(trial.design, "AAA", LOW, 17)
    assert "8 segments sealed after" in " ".join(trial.verify_release(trial.release()).notices)


def test_new_sites_and_levels_get_the_lists_that_they_would_always_have_had(service):
    trial = service.trial(mode="test", seed=9, method=blocks(4, 6), slots_per_stratum=6)
    before = service.sql("SELECT * FROM pages")
    ok(trial.statistician.post("/sites", {"code": "CCC"}), 201)
    ok(trial.statistician.post("/levels", {"factor": "RISK", "level": "medium"}), 201)
    assert all(page in service.sql("SELECT * FROM pages") for page in before)
    for site in ("AAA", "CCC"):
        given = [trial.enroll(f"{site}{n}", site, {"risk": "medium"})["arm"]["code"] for n in range(6)]
        assert given == expected_arms(trial.design, site, {"risk": "medium"}, 6)
    refused(trial.statistician.post("/sites", {"code": "ccc"}), 422, "invalid_design")
    refused(trial.statistician.post("/levels", {"factor": "risk", "level": "Low"}), 422, "invalid_design")
    assert trial.verify_release(trial.release()).enrollments == 12


def test_the_statistician_sees_what_is_low_and_extends_only_that(service):
    trial = service.trial(slots_per_stratum=5)
    for n in range(4):
        trial.enroll(n)
    (low,) = ok(trial.statistician.get("/lists", low=True))["items"]
    assert (low["list"], low["left"]) == ("AAA/low", 1)
    refused(
        trial.statistician.post("/extensions", WHY | {"slots": 7, "lists": ["AAA/low", "x"]}),
        422,
        "invalid_request",
    )
    refused(trial.statistician.post("/extensions", WHY | {"slots": 10**30}), 422, "invalid_design")
    ok(trial.statistician.post("/extensions", WHY | {"slots": 7, "lists": ["aaa/low"]}), 201)
    left = {item["list"]: item["left"] for item in ok(trial.statistician.get("/lists"))["items"]}
    assert left == {"AAA/low": 8, "AAA/high": 5, "BBB/low": 5, "BBB/high": 5}


def test_caps_refuse_without_using_a_slot_and_can_be_changed(service):
    trial = service.trial(
        caps=[{"limit": 4}, {"limit": 2, "site": "aaa"}, {"limit": 1, "stratum": {"Risk": "HIGH"}}]
    )
    trial.enroll(1, "AAA", HIGH)
    assert "Risk HIGH" in refused(trial.enroller.enroll(2, "BBB", HIGH), 409, "cap_reached")
    trial.enroll(2)
    assert "site aaa" in refused(trial.enroller.enroll(3), 409, "cap_reached")
    trial.enroll(3, "BBB")
    trial.enroll(4, "BBB")
    assert "the trial" in refused(trial.enroller.enroll(5, "BBB"), 409, "cap_reached")
    ok(trial.statistician.request("PUT", "/caps", WHY | {"caps": [{"limit": 3, "site": "BBB"}]}))
    assert trial.enroll(5, "BBB")["number"] == "BBB03"
    refused(trial.enroller.enroll(6, "BBB"), 409, "cap_reached")
    assert trial.verify().enrollments == 5


def test_eligibility_and_the_id_pattern_refuse_without_using_a_slot(service):
    trial = service.trial(
        eligibility=[{"name": "adult"}, {"name": "consented"}], participant_pattern=r"P-\d{3}|Q"
    )
    met = {"Adult": True, "consented": True}
    assert "adult, consented" in refused(trial.enroller.enroll("P-001"), 422, "not_eligible")
    refused(trial.enroller.enroll("P-001", eligibility=met | {"adult": False}), 422, "not_eligible")
    refused(trial.enroller.enroll("P-001", eligibility=met | {"adult": "no"}), 422, "invalid_request")
    refused(trial.enroller.enroll("P-001", eligibility=met | {"tall": True}), 422, "invalid_request")
    refused(trial.enroller.enroll("P-0011", eligibility=met), 422, "invalid_participant")
    assert trial.enroll("p-001", eligibility=met)["number"] == "AAA01"
    ok(trial.enroller.enroll("P-001"), 200)


def test_a_pattern_that_would_stall_a_backtracking_engine_gets_its_answer():
    pattern = Design.model_validate(design(participant_pattern="(a+)+b")).participant_pattern
    assert not matches(pattern, "a" * 100)
    assert matches(pattern, "aAb")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"participant_pattern": r"(a)\1"}, "back-reference"),
        ({"participant_pattern": "a)|(b"}, "not a regular expression"),
        ({"participant_pattern": "((.*){99}){99}"}, "multiply"),
        ({"participant_pattern": "(?=a)b"}, "look-around"),
        ({"caps": [{"limit": 1, "site": "ZZZ"}]}, "no site"),
        ({"caps": [{"limit": 1, "stratum": {"risk": "odd"}}]}, "not a level"),
        ({"caps": [{"limit": 1}, {"limit": 2}]}, "twice"),
        ({"kits": {}}, "blinded"),
        ({"release_approvals": 3}, "release_approvals"),
    ],
)
def test_an_impossible_gate_is_refused(changes, cause):
    with pytest.raises(ValidationError, match=cause):
        Design.model_validate(design(**changes))


def test_a_draft_comes_back_with_warnings_for_the_statistician_alone(sqlite):
    created = ok(sqlite.designer.post("/v1/trials", design(method=blocks(2))), 201)
    assert any("2" in warning for warning in created["warnings"])
    assert "warnings" not in ok(sqlite.user({"role": "auditor", "trial": "demo"}).get("/v1/trials/demo"))


def test_deleting_a_caps_tally_does_not_lift_it(service):
    trial = service.trial(caps=[{"limit": 2}])
    trial.enroll(1)
    ok(
        trial.investigator.post(
            "/outside-assignments", WHY | {"participant": 2, "site": "AAA", "stratum": LOW, "arm": "T"}
        )
    )
    assert service.sql("DELETE FROM tallies WHERE name LIKE 'cap/%'") == 1
    refused(trial.enroller.enroll(3), 409, "cap_reached")
