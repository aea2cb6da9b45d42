import numpy as np
import pytest

from app.design.design import Design
from app.design.elements import Place
from app.design.methods import permuted_blocks
from app.design.methods.base import Sequence
from app.planning.schema.schema import FaultySchema, Schema, draw_lists
from tests.support.designs import blocks, design

SMALL = Design.model_validate(design(factors=None, slots_per_stratum=8))
GOOD = [0, 1, 1, 0, 1, 1, 0, 0]


def a_list(arms, sizes, site="AAA"):
    return Place(site, {}), Sequence(np.array(arms, np.uint8), None if sizes is None else np.array(sizes))


@pytest.mark.parametrize(
    ("lists", "fault"),
    [
        ([a_list(GOOD[:4], [4])], "too short"),
        ([a_list([*GOOD[:7], 2], [4, 4])], "unknown arm"),
        ([a_list([*GOOD, 0, 1], [4, 4, 4])], "whole blocks"),
        ([a_list(GOOD, [2, 6])], "whole blocks"),
        ([a_list(GOOD, None)], "whole blocks"),
        ([a_list([0, 0, 0, 1, 1, 1, 1, 0], [4, 4])], "exact ratio"),
        ([a_list(GOOD, [4, 4]), a_list(GOOD, [4, 4], "aaa")], "code occurs twice"),
    ],
)
def test_a_schema_that_breaks_its_design_cannot_be_made(lists, fault):
    with pytest.raises(FaultySchema, match=fault):
        Schema(SMALL, tuple(lists))


def test_codes_that_only_share_a_hash_are_accepted(monkeypatch):
    monkeypatch.setattr("app.planning.schema.schema.hash", len, raising=False)
    assert Schema(SMALL, (a_list(GOOD, [4, 4]),)).lengths == [8]


@pytest.mark.parametrize("sizes", [[6], [2, 4, 10]])
def test_how_many_blocks_are_shuffled_at_once_changes_no_list(monkeypatch, sizes):
    long = Design.model_validate(design(method=blocks(*sizes), slots_per_stratum=301))

    def rows():
        return list(Schema(long, draw_lists(long, "7")).rows())

    whole = rows()
    for at_once in (1, 7):
        monkeypatch.setattr(permuted_blocks, "AT_ONCE", at_once)
        assert rows() == whole
