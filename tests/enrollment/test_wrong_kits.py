"""Records that name the wrong kit, and putting them right."""

import pytest

from tests.support.client import WHY, ok, refused
from tests.support.drugs import correct, of_another_arm, on_shelf, stocked, unblind, visit
from tests.support.stories import assert_sound


@pytest.fixture
def trial(sqlite):
    made = stocked(sqlite)
    yield made
    assert_sound(made)


def outside(trial, participant, kit=None):
    body = WHY | {"participant": participant, "site": "AAA", "stratum": {"risk": "low"}, "kit": kit}
    return trial.investigator.post("/outside-assignments", body)


def arm_of(trial, number):
    return unblind(trial, number)["arm"]["code"]


def candidates(trial, text):
    return [
        found["participant"]
        for found in ok(trial.investigator.get("/unblindings/candidates", who=text))["items"]
    ]


def replace(trial, number, kit):
    return trial.investigator.post(f"/enrollments/{number}/kit", WHY | {"kit": kit})


def test_the_kit_given_to_someone_with_no_arm_is_their_arm(trial):
    number = ok(outside(trial, "O1"), 201)["number"]
    kit = on_shelf(trial)[0]
    ok(correct(trial, number, "kit_given", kit=kit), 201)
    ok(correct(trial, number, "kit_given", kit=kit), 200)
    assert arm_of(trial, number) == trial.arm_of[kit]


def test_a_kit_that_was_corrected_away_is_nobodys_until_its_holder_is_recorded(trial):
    wrong = on_shelf(trial)[0]
    first = ok(outside(trial, "O1", wrong), 201)["number"]
    ok(correct(trial, first, "outside", kit=of_another_arm(trial, wrong)), 201)
    assert candidates(trial, wrong) == [None]
    shown = ok(trial.investigator.post("/kits/unblinding", WHY | {"kit": wrong}))
    assert shown["arm"]["code"] == trial.arm_of[wrong]
    second = ok(outside(trial, "O2", wrong), 201)["number"]
    assert candidates(trial, wrong) == ["O2"]
    assert "unblinded_at" in ok(trial.enroller.get(f"/enrollments/{second}"))
    assert arm_of(trial, second) == trial.arm_of[wrong]
    assert "unblinded_at" not in ok(trial.enroller.get(f"/enrollments/{first}"))


def test_two_crossed_records_can_be_put_right(trial):
    one = on_shelf(trial)[0]
    kits = [one, of_another_arm(trial, one)]
    numbers = [ok(outside(trial, f"O{at}", kit), 201)["number"] for at, kit in enumerate(kits)]
    for number, kit in zip(numbers, reversed(kits), strict=True):
        ok(correct(trial, number, "outside", kit=kit), 201)
    assert [arm_of(trial, number) for number in reversed(numbers)] == [trial.arm_of[kit] for kit in kits]


def test_someone_elses_kit_takes_a_correction_and_unblinding_it_is_logged_for_both(trial):
    enrolled = trial.enroll("P1")
    assert "someone else's" in refused(outside(trial, "O1", enrolled["kit"]), 404, "not_found")
    number = ok(outside(trial, "O1"), 201)["number"]
    ok(correct(trial, number, "outside", kit=enrolled["kit"]), 201)
    unblind(trial, number)
    assert {row["participant"] for row in ok(trial.auditor.get("/unblindings"))["items"]} == {"O1", "P1"}


def test_a_mistaken_kit_given_is_put_right_and_only_the_present_kit_is_replaced(trial):
    first = trial.enroll("P1")["kit"]
    other = of_another_arm(trial, first)
    ok(correct(trial, "AAA01", "kit_given", kit=other), 201)
    assert other in refused(replace(trial, "AAA01", first), 409, "wrong_state")
    ok(correct(trial, "AAA01", "kit_given", kit=first), 201)
    assert ok(trial.enroller.get("/enrollments/AAA01"))["kit"] == first
    refused(replace(trial, "AAA01", other), 409, "wrong_state")
    ok(replace(trial, "AAA01", first), 201)
    history = ok(trial.pharmacist.get("/kits/history", code=first))["history"]
    assert history[-1]["event"] == "kit.replaced"


def test_a_repeated_visit_says_which_kit_was_replaced_since(trial):
    trial.enroll("P1")
    old = ok(visit(trial, "AAA01"), 201)["kits"][0]
    new = ok(replace(trial, "AAA01", old), 201)["kit"]
    assert ok(visit(trial, "AAA01"), 200)["warnings"] == [f"The kit {old} has since been replaced by {new}."]


@pytest.mark.parametrize("between", ["", " ", "\N{EN DASH}"])
def test_in_an_emergency_a_kit_is_found_however_its_hyphen_is_typed(trial, between):
    assert candidates(trial, trial.enroll("P1")["kit"].replace("-", between)) == ["P1"]
    assert candidates(trial, on_shelf(trial)[0].replace("-", between)) == [None]
