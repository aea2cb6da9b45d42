"""Measured values, optional arms, further randomizations, episodes and twins, through the API."""

from collections import Counter
from xml.etree import ElementTree

import pytest

from tests.support.client import WHY, ok, refused
from tests.support.designs import AGE, MINIMIZATION, OPTIONAL, SECOND, arms, blocks
from tests.support.operator import staffed
from tests.support.service import Service
from tests.support.stories import amend, assert_sound

pytestmark = pytest.mark.engine_free

STAGES = {"randomizations": [SECOND | {"after": {"randomization": "main"}}]}
IN_SECOND = {"stratum": {}, "randomization": "second"}


def test_only_the_level_of_a_measured_value_is_kept(sqlite):
    trial = sqlite.trial(factors=[AGE])
    call = {"participant": "P1", "site": "AAA", "stratum": {"age": "64,53"}}
    assert ok(trial.enroller.post("/enrollments/check", call))["stratum"] == {"age": "young"}
    first = trial.enroll("P1", stratum={"age": "64,53"})
    ok(amend(trial, factors=[AGE | {"range": [64.9, 70]}]))
    assert ok(trial.enroller.enroll("P1", stratum={"age": 64.53}), 200) == first
    refused(trial.enroller.enroll("P1", stratum={"age": 66}), 409, "participant_conflict")
    refused(trial.enroller.enroll("P2", stratum={"age": 64.53}), 422, "invalid_stratum")
    assert trial.entries("enrollment.assigned")[0]["data"]["stratum"] == {"age": "young"}


def test_a_site_that_is_added_brings_its_level(sqlite):
    trial = sqlite.trial()
    ok(trial.statistician.post("/sites", {"code": "CCC", "levels": {"risk": "high"}}))
    assert trial.enroll("P1", "CCC", {})["stratum"] == {"risk": "high"}
    assert len(trial.entries("list.sealed")) == 5
    assert_sound(trial)


@pytest.mark.parametrize("method", [{"kind": "simple"}, MINIMIZATION], ids=lambda method: method["kind"])
def test_an_arm_that_is_not_on_offer_is_never_given(service, method):
    trial = service.trial(**OPTIONAL | {"method": method, "mode": "test", "seed": 3})
    without_t = [trial.enroll(f"A{n}", excluded_arms=["t"]) for n in range(12)]
    ok(amend(trial, sites=[{"code": "AAA", "unavailable_arms": ["D"]}, {"code": "BBB"}]))
    without_d = [trial.enroll(f"B{n}") for n in range(12)]
    assert {reply["arm"]["code"] for reply in without_t} == {"C", "D"}
    assert {reply["arm"]["code"] for reply in without_d} == {"C", "T"}
    refused(trial.enroller.enroll("X", excluded_arms=["T"]), 422, "not_eligible")
    refused(trial.enroller.enroll("X", excluded_arms=["C"]), 422, "invalid_request")
    assert ok(trial.enroller.enroll("A0", excluded_arms=["T"]), 200) == without_t[0]
    refused(trial.enroller.enroll("A0"), 409, "participant_conflict")

    margins = ok(trial.analyst.get("/reports/balance"))["items"]
    concurrent = {margin["level"]: margin["arms"] for margin in margins if margin["by"] == "concurrent"}
    assert +Counter(concurrent["D"]) == Counter(reply["arm"]["code"] for reply in without_t)
    assert len({row["arms_offered"] for row in trial.table(trial.analyst)}) == 2
    assert_sound(trial)


def test_a_persons_assignments_go_together(service):
    trial = service.trial(**STAGES)
    refused(trial.enroller.enroll("P1", **IN_SECOND), 409, "prerequisite_not_met")
    first = trial.enroll("P1")
    assert [due["randomization"] for due in ok(trial.enroller.get("/enrollments/AAA01"))["due"]] == ["second"]
    refused(trial.enroller.enroll("P1", "BBB", **IN_SECOND), 409, "participant_conflict")
    ok(
        trial.investigator.post(
            "/enrollments/AAA01/corrections", WHY | {"kind": "participant", "participant": "P9"}
        )
    )
    second = trial.enroll("P9", **IN_SECOND)
    assert (first["number"], second["number"], second["randomization"]) == ("AAA01", "AAA02", "second")
    assert ok(trial.enroller.enroll("P9", **IN_SECOND), 200) == second
    ok(trial.investigator.post("/enrollments/AAA02/corrections", WHY | {"kind": "withdrawn"}))
    found = ok(trial.enroller.get("/enrollments", participant="P9"))["items"]
    assert [view["corrected"]["flags"] for view in found] == [["withdrawn"]] * 2
    assert [row["randomization"] for row in trial.table(trial.analyst)] == ["main", "second"]
    assert_sound(trial)


def test_nobody_who_has_withdrawn_is_randomized_further(sqlite):
    trial = sqlite.trial(**STAGES)
    trial.enroll("P1")
    ok(trial.investigator.post("/enrollments/AAA01/corrections", WHY | {"kind": "withdrawn"}))
    assert "withdrawn" in refused(trial.enroller.enroll("P1", **IN_SECOND), 409, "prerequisite_not_met")


def test_a_blinded_part_of_an_open_trial_stays_blind(sqlite):
    trial = sqlite.trial(randomizations=[SECOND | {"blinding": "blinded"}])
    assert trial.enroll("P1")["arm"]
    second = trial.enroll("P1", **IN_SECOND)
    assert (second["arm"], second["code"]) == (None, "AAA02")
    assert [bool(row["arm"]) for row in trial.table(trial.enroller)] == [True, False]
    unblinded = ok(trial.investigator.post("/enrollments/AAA02/unblinding", WHY))
    assert unblinded["arm"]["code"] in "XY"
    assert "main" in unblinded["also"][0]["why"]


def test_a_randomization_is_added_and_amended_while_the_others_lists_stay(service):
    trial = service.trial()
    trial.enroll("P1")
    assert ok(amend(trial, **STAGES))["lists_retired"] == 0
    trial.enroll("P1", **IN_SECOND)
    assert ok(amend(trial, True, "second", arms=arms(1, 1, codes="XZ")))["lists_retired"] == 2
    trial.enroll("P2")
    assert trial.enroll("P2", **IN_SECOND)["arm"]["code"] in "XZ"
    refused(amend(trial, randomizations=[]), 422, "invalid_design")
    assert [row["period"] for row in trial.table(trial.analyst)] == ["1", "1", "1", "2"]
    assert_sound(trial)


def test_a_twin_uses_no_envelope_and_needs_the_firsts_offer(service):
    trial = service.trial(**OPTIONAL | {"method": MINIMIZATION, "same_arm_groups": True})
    first = trial.enroll("A")
    twin = trial.enroll("B", same_as="a")
    assert (twin["arm"], twin["number"], twin["same_as"]) == (first["arm"], "AAA02", "A")
    assert trial.enroll("C", same_as="B")["arm"] == first["arm"]
    assert len(trial.entries("enrollment.assigned")) == 1
    refused(trial.enroller.enroll("B"), 409, "participant_conflict")
    refused(trial.enroller.enroll("D", "BBB", same_as="A"), 409, "prerequisite_not_met")
    for arm in "TD":
        refused(trial.enroller.enroll("D", same_as="A", excluded_arms=[arm]), 422, "not_eligible")
    trial.enroll("D")
    assert_sound(trial)


def test_every_kind_of_assignment_comes_back_from_its_receipt(service, operator):
    more = {"method": MINIMIZATION, "same_arm_groups": True, "episodes": {"max": 3}}
    trial = staffed(service, **OPTIONAL | more | STAGES)
    trial.enroll("P1")
    operator.back_up()
    calls = [
        {"participant": "P1", "episode": 2, "excluded_arms": ["T"]},
        {"participant": "P1", **IN_SECOND},
        {"participant": "P2"},
        {"participant": "P3", "same_as": "P2"},
    ]
    lost = [trial.enroll(**call) for call in calls]
    operator.restore()
    operator.recover(*reversed(lost))
    ok(trial.statistician.post("/resume", WHY))
    assert [ok(trial.enroller.enroll(**call), 200) for call in calls] == lost
    trial.enroll("P1", episode=3)
    trial.enroll("P3", **IN_SECOND)
    assert trial.enroll("P4", same_as="P2")["arm"] == lost[2]["arm"]
    assert_sound(trial)


def sizes(service, table, column):
    return sorted(len(row[column]) for row in service.sql(f"SELECT {column} FROM {table}"))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"exceptions": [{"sites": ["AAA"], "ratio": {"T": 3, "C": 1}, "method": blocks(8)}]}),
        ({}, {"method": {"kind": "fixed_blocks", "blocks": [{"T": 1, "C": 1}] * 9}}),
        (
            {"method": MINIMIZATION},
            {"method": MINIMIZATION | {"within": ["site"], "burn_in": 3}, "arms": arms(9, 1)},
        ),
    ],
)
def test_no_rows_size_tells_the_method_an_exception_or_an_arm(tmp_path, one, other):
    found = []
    for name, changes in enumerate([one, other]):
        service = Service(tmp_path / str(name)).start()
        try:
            trial = service.trial(**{"arms": arms(1, 1)} | changes)
            for n in range(8):
                trial.enroll(n, ["AAA", "BBB"][n % 2])
            tables = {"documents": "sealed", "pages": "sealed", "counts": "sealed", "enrollments": "record"}
            found.append([sizes(service, *column) for column in tables.items()])
        finally:
            service.stop()
    assert found[0] == found[1]


def test_a_site_that_a_receipt_brings_back_keeps_its_level_and_lacks_its_arm(service, operator):
    trial = staffed(service, **OPTIONAL)
    operator.back_up()
    ok(
        trial.statistician.post(
            "/sites", {"code": "NEW", "levels": {"risk": "high"}, "unavailable_arms": ["D"]}
        )
    )
    lost = trial.enroll("P1", "NEW", {})
    operator.restore()
    operator.recover()
    ok(trial.statistician.post("/resume", WHY))
    operator.recover(lost)
    assert ok(trial.enroller.enroll("P1", "NEW", {}), 200) == lost
    later = trial.enroll("P2", "NEW", {})
    assert (later["stratum"], later["arms_offered"]) == ({"risk": "high"}, ["C", "T"])
    assert_sound(trial)


def test_a_twin_is_never_given_an_arm_that_its_stratum_lacks(sqlite):
    without_d = {"stratum": {"risk": "high"}, "ratio": {"T": 1, "C": 1, "D": 0}}
    trial = sqlite.trial(arms=arms(1, 1, 1), method=blocks(6), exceptions=[without_d], same_arm_groups=True)
    trial.enroll("A")
    refused(trial.enroller.enroll("B", stratum={"risk": "high"}, same_as="A"), 422, "not_eligible")
    trial.verify([trial.enroll("B", same_as="A")["receipt"]])


def test_an_odm_subject_has_all_of_a_persons_assignments(sqlite):
    trial = sqlite.trial(**STAGES)
    for call in ({"participant": "P1"}, {"participant": "P2"}, {"participant": "P1", **IN_SECOND}):
        trial.enroll(**call)
    subjects = ElementTree.fromstring(trial.analyst.get("/export", format="odm").content).iterfind(
        ".//{*}SubjectData"
    )
    events = {one.get("SubjectKey"): len(one.findall("{*}StudyEventData")) for one in subjects}
    assert events == {"P1": 2, "P2": 1}
