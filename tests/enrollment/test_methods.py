import itertools

import pytest

from app.design.design import Design
from app.design.elements import Place
from app.design.lists import slot_values
from app.design.slots import arm_of_slot, arrival
from tests.support.client import ok, refused
from tests.support.designs import LIST_METHODS, MINIMIZATION, arms, expected_arms


@pytest.mark.parametrize("method", LIST_METHODS, ids=lambda method: method["kind"])
def test_every_method_is_sealed_concealed_and_verified_like_blocks(sqlite, method):
    trial = sqlite.trial(mode="test", seed=5, method=method)
    given = [trial.enroll(n)["arm"]["code"] for n in range(12)]
    assert given == expected_arms(trial.design, "AAA", {"risk": "low"}, 12)
    assert method["kind"] not in trial.enroller.get().text + trial.export().decode() + repr(sqlite.dump())
    assert trial.verify().enrollments == 12


def test_minimization_decides_from_the_sealed_numbers_and_hides_its_counts(service):
    trial = service.trial(mode="test", seed=5, method=MINIMIZATION, arms=arms(1, 1, 1), slots_per_stratum=40)
    design, balance, sizes = Design.model_validate(trial.design), {}, set()
    arrivals = itertools.cycle([("AAA", "low"), ("BBB", "high"), ("AAA", "high")])
    for n, number in enumerate(slot_values(design, "5", Place(None, {}), 40)):
        site, risk = next(arrivals)
        expected = arm_of_slot(design, number, arrival(design, site, {"risk": risk}), balance)
        assert trial.enroll(n, site, {"risk": risk})["arm"]["code"] == expected.arm
        ok(trial.enroller.enroll(n, site, {"risk": risk}), 200)
        sizes |= {len(row["sealed"]) for row in service.sql("SELECT sealed FROM counts")}
    assert len(sizes) == 1
    refused(trial.enroller.enroll("one more"), 409, "stratum_exhausted")
    assert trial.entries("trial.sealed")[0]["data"]["allocation"] == "minimization"
    assert trial.verify().enrollments == 40
