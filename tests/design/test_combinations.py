"""What cannot work is refused when the design is made, and what is unwise gets a warning."""

import pytest
from pydantic import ValidationError

from app.core.errors import InvalidStratum
from app.design.design import Design
from app.design.elements import Factor
from app.design.warnings import design_warnings
from tests.support.designs import AGE, MINIMIZATION, OPTIONAL, SECOND, arms, blocks, design

AFTER_T = {"randomization": "main", "arms": ["T"]}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (OPTIONAL | {"method": blocks(4)}, "use simple or minimization"),
        ({"sites": [{"code": "AAA", "unavailable_arms": ["T"]}]}, "only lack an arm that is `optional`"),
        ({"sites": [{"code": "AAA", "levels": {"country": "BE"}}]}, "not a factor"),
        ({"sites": [{"code": "AAA", "levels": {"risk": "mid"}}]}, "not a level of risk"),
        ({"factors": [AGE | {"levels": ["1", "2"]}]}, "Name it in words"),
        ({"factors": [AGE | {"cuts": [40, 65]}]}, "needs 3 levels"),
        ({"factors": [AGE | {"range": [70, 90]}]}, "start below the first cut"),
        ({"exceptions": [{"sites": ["AAA"]}, {"stratum": {"risk": "low"}}]}, "overlap"),
        ({"exceptions": [{"sites": ["ZZZ"]}]}, "no site 'ZZZ'"),
        ({"exceptions": [{"ratio": {"T": 2, "C": 1}}]}, "nearest valid sizes are 3 and 6"),
        ({"exceptions": [{"ratio": {"T": 1}}]}, "name each arm once"),
        ({"exceptions": [{"method": MINIMIZATION}]}, "Use one that draws a list"),
        ({"exceptions": [{"sites": ["AAA"]}], "method": MINIMIZATION}, "or a further randomization"),
        ({"exceptions": [{"sites": ["AAA"]}], "stratify_by_site": False}, "give the sites a level"),
        ({"method": {"kind": "fixed_blocks", "blocks": [{"T": 1, "X": 1}]}}, "A block names 'X'"),
        ({"method": {"kind": "fixed_blocks", "blocks": [{"T": 1}]}}, "No block has the arm C"),
        ({"blinding": "blinded", "kits": {"resupply": {"floor": 3, "order_after": 3}}}, "must be at least 4"),
        ({"method": MINIMIZATION | {"within": ["age"]}}, "neither `site` nor a factor"),
        ({"method": MINIMIZATION | {"within": ["risk"]}}, "'risk' has a weight"),
        ({"randomizations": [SECOND | {"arms": arms(1, 1)}]}, "arm code 'T' occurs twice"),
        ({"randomizations": [SECOND | {"name": "Main"}]}, "occurs twice"),
        ({"randomizations": [SECOND | {"after": {"randomization": "second"}}]}, "listed before it"),
        (
            {"randomizations": [SECOND | {"after": AFTER_T}], "blinding": "blinded"},
            "make that randomization open",
        ),
        ({"randomizations": [SECOND | {"method": blocks(3)}]}, "In the randomization second"),
    ],
)
def test_a_combination_that_cannot_work_is_refused_with_what_does(changes, said):
    with pytest.raises(ValidationError, match=said):
        Design.model_validate(design(**changes))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"method": MINIMIZATION | {"p": 1}}, "know the next arm"),
        ({"method": MINIMIZATION | {"burn_in": 500}}, "nobody would be minimized"),
        ({"exceptions": [{"sites": ["AAA"]}]}, "changes nothing"),
        (OPTIONAL | {"sites": [{"code": "AAA", "unavailable_arms": ["T", "D"]}]}, "nobody can be enrolled"),
        ({"blinding": "blinded", "kits": {}}, "Without `resupply`"),
        ({"same_arm_groups": True}, "know the arm of a twin"),
        ({"randomizations": [SECOND | {"after": AFTER_T}]}, "shows the arm that was given in main"),
        ({"method": {"kind": "fixed_blocks", "blocks": [{"T": 2, "C": 1}]}}, "The blocks give 2:1"),
    ],
)
def test_what_is_unwise_gets_a_warning(changes, said):
    assert said in " ".join(design_warnings(Design.model_validate(design(**changes))))
    assert said not in " ".join(design_warnings(Design.model_validate(design())))


@pytest.mark.parametrize(
    ("given", "level"),
    [(18, "young"), ("64,5", "young"), (" 64.999 ", "young"), (65, "old"), (110.0, "old"), ("OLD", "old")],
)
def test_a_number_falls_in_its_level(given, level):
    assert Factor.model_validate(AGE).level(given) == level


@pytest.mark.parametrize("given", [17.9, "110,1", "64 years", "1,000", True, None, "", "nan", "6e1"])
def test_what_is_no_number_in_range_is_refused(given):
    with pytest.raises(InvalidStratum):
        Factor.model_validate(AGE).level(given)


def test_no_list_is_made_for_a_stratum_that_cannot_occur():
    sites = [{"code": "AAA", "levels": {"risk": "low"}}, {"code": "BBB"}]
    by_site = Design.model_validate(design(sites=sites))
    assert [place.name for place in by_site.places()] == ["AAA/low", "BBB/low", "BBB/high"]
    shared = Design.model_validate(design(sites=sites[:1], stratify_by_site=False))
    assert [place.name for place in shared.places()] == ["low"]
