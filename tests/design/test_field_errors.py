from typing import get_args

import pytest
from pydantic import TypeAdapter, ValidationError
from pydantic_core import core_schema
from pydantic_core._pydantic_core import list_all_errors

from app.core.errors import FieldError, InvalidDesign
from app.core.validation import field_errors, invalid
from app.design.design import Design
from app.enrollment.models import Levels
from tests.support.designs import arms, design


def refusal_of(**changes):
    with pytest.raises(ValidationError) as raised:
        Design.model_validate(design(**changes))
    return invalid(InvalidDesign, raised.value.errors())


def test_a_refusal_explains_its_errors_and_lists_them():
    refusal = refusal_of(arms=arms(1, 0), sites=[], blindng="open")
    assert refusal.errors == [
        FieldError("arms[1].ratio", "too_small", "This must be at least 1."),
        FieldError("sites", "too_few", "This must have at least 1 item."),
        FieldError("blindng", "unknown_field", "This is not a known field."),
    ]
    assert refusal.cause.startswith("arms[1].ratio: must be at least 1. sites: must have")


def test_no_type_of_error_shows_the_validators_wording_or_the_input():
    known = list_all_errors()
    assert {kind["type"] for kind in known} == set(get_args(core_schema.ErrorType))
    for kind in known:
        error = {"type": kind["type"], "loc": ("seed",), "msg": "RAW", "input": "SECRET"}
        context = kind["example_context"] or {}
        if "tag" in context:
            context["tag"] = "SECRET"
        (found,) = field_errors([error | {"ctx": context}])
        assert found.field == "seed"
        assert found.message.startswith("This ")
        assert "RAW" not in found.message
        assert "SECRET" not in found.message


def test_a_value_that_fits_no_member_of_a_union_is_one_error():
    with pytest.raises(ValidationError) as raised:
        TypeAdapter(Levels).validate_python({"risk": ["low"]})
    assert [(error.field, error.code) for error in field_errors(raised.value.errors())] == [
        ("risk", "wrong_type")
    ]
