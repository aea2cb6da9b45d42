"""What is legal in a design, but is probably not what was meant."""

import pytest

from app.design.design import Design
from app.design.id_examples import example_of
from app.design.warnings import design_warnings
from tests.support.designs import design

FORTY_SITES = [{"code": f"S{n:02}"} for n in range(40)]
SLIPS = {
    "one level": {"factors": [{"name": "sex", "levels": ["Male, Female"]}]},
    "meant as several": {"factors": [{"name": "sex", "levels": ["Male, Female", "Other"]}]},
    "# means that very sign": {"participant_pattern": "S-###"},
    "look like names": {"sites": [{"code": "Leeds General Infirmary"}]},
    "only 30 slots": {
        "sites": FORTY_SITES,
        "method": {"kind": "minimization", "p": 0.8},
        "slots_per_stratum": 30,
    },
    "for a target of 500": {"target": 500},
}


def warnings(**changes):
    made = Design.model_validate(design(**changes))
    return " ".join(design_warnings(made, made.planned_size))


@pytest.mark.parametrize("said", SLIPS)
def test_a_slip_is_accepted_with_a_warning(said):
    assert said in warnings(**SLIPS[said])
    assert said not in warnings()


@pytest.mark.parametrize(
    ("pattern", "example"),
    [
        ("S-[0-9]{3}", "S-000"),
        (r"^(LDS|YRK)\d+$", "LDS000"),
        (r"[A-Z]{2}\.\d{2,4}", "AA.00"),
        ("[^x]{999}", None),
    ],
)
def test_an_example_id_fits_its_pattern(pattern, example):
    assert example_of(pattern) == example
