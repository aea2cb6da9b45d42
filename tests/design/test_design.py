import itertools

import pytest
from pydantic import ValidationError

from app.core.validation import explain
from app.design import codes
from app.design.design import Design
from app.design.elements import Place
from tests.support.designs import arms, blocks, design


def sites(*names):
    return [{"code": name} for name in names]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"arms": arms(3, 1), "method": blocks(6)}, "nearest valid sizes are 4 and 8"),
        ({"arms": arms(3, 1), "method": blocks(2)}, "nearest valid size is 4"),
        ({"method": blocks(4, 4)}, "listed twice"),
        ({"method": blocks(0)}, "block_sizes[0]"),
        ({"method": blocks()}, "block_sizes"),
        ({"slots_per_stratum": 0}, "slots_per_stratum"),
        ({"slots_per_stratum": -3}, "slots_per_stratum"),
        ({"slots_per_stratum": True}, "slots_per_stratum"),
        ({"slots_per_stratum": 2.5}, "slots_per_stratum"),
        ({"slots_per_stratum": 500_001}, "2,000,000"),
        ({"arms": arms(1, 0)}, "arms[1].ratio"),
        ({"arms": arms(1)}, "arms"),
        ({"arms": arms(1, 1, codes="Tt")}, "arm code 't' occurs twice"),
        ({"arms": arms(1, 1, codes=["T", "C-1"])}, "letters"),
        ({"sites": sites("AAA", " aaa")}, "site 'aaa' occurs twice"),
        ({"sites": sites("Zu\u0308rich", "ZÜRICH")}, "occurs twice"),
        ({"sites": sites("AAA-")}, "start and end"),
        ({"sites": []}, "sites"),
        ({"factors": [{"name": "risk", "levels": ["low", "LOW"]}]}, "risk level 'LOW' occurs twice"),
        ({"factors": [{"name": "risk", "levels": [1, "1"]}]}, "occurs twice"),
        ({"factors": [{"name": f"f{n}", "levels": list(range(9))} for n in range(10)]}, "10,000"),
        ({"seed": 42}, "live trial takes no seed"),
        ({"seed": 0}, "live trial takes no seed"),
        ({"id": "Demo"}, "lower-case"),
        ({"blindng": "blinded"}, "blindng: is not a known field"),
        ({"sites": sites("A", "A01B"), "arms": arms(1, 1, codes=["B01C", "C"])}, "one code"),
    ],
)
def test_an_impossible_design_is_refused_with_its_cause(changes, cause):
    with pytest.raises(ValidationError) as refusal:
        Design.model_validate(design(**changes))
    assert cause in explain(refusal.value.errors())


def test_a_ratio_counts_in_lowest_terms():
    assert Design.model_validate(design(arms=arms(6, 2), method=blocks(4))).ratio == (3, 1)


def test_a_hyphen_goes_wherever_two_digits_would_meet():
    assert codes.code(codes.number("AAA", 7), "T") == "AAA07T"
    assert codes.code(codes.number("101", 7), "T") == "101-07T"
    assert codes.code(codes.number("AAA", 107), "2") == "AAA107-2"


def test_two_enrollments_never_share_a_code():
    every = list(itertools.product(["A", "A1", "A-1", "1", "11"], range(1, 130), ["1", "11", "T", "T1"]))
    assert len({codes.code(codes.number(site, n), arm) for site, n, arm in every}) == len(every)


def test_levels_with_slashes_do_not_share_a_list():
    assert Place("A", {"x": "a/b", "y": "c"}).name != Place("A", {"x": "a", "y": "b/c"}).name
