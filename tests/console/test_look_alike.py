"""Trials that differ only in what is secret give the same pages."""

import io
import re
import zipfile

import pytest

from tests.console.test_page_table import ROUTES, allowed, path_of
from tests.promises.eventful import eventful_life
from tests.promises.test_concealment import ARMS, BLINDED, OTHER_BLOCKS, OVERSEERS, blurred, shape
from tests.support.client import ok
from tests.support.console import signed_in
from tests.support.designs import MINIMIZATION, blocks
from tests.support.service import Service

QUERIES = (
    "~/participants?q=Q1", "~/unblind?number=AAA02", "~/audit?participant=P01", "~/audit/download?format=csv",
    "~/reports/export?format=csv", "~/reports/export?format=xlsx",
)  # fmt: skip


def page_shape(reply):
    if zipfile.is_zipfile(io.BytesIO(reply.content)):
        return shape(reply)
    # The picture of a new one-time-code secret is random, and the clock moves on between the trials.
    text = re.sub(r'<svg [^>]*class="segno".*?</svg>', "PICTURE", reply.text, flags=re.DOTALL)
    return blurred(re.sub(r"\b\d\d? \w{3} \d{4}(, \d\d:\d\d UTC)?", "MOMENT", text))


def pages_seen_by(roles, home, **design):
    """Every GET page as these roles are shown it after an eventful life, and the arms given."""
    service = Service(home).start()
    try:
        trial = service.trial(mode="test", arms=ARMS, slots_per_stratum=9, **design)
        eventful_life(trial)
        values = {"entry": trial.entries("participant.unblinded")[-1]["seq"], "name": trial.analyst.name}
        seen = {}
        for role in roles:
            visitor = signed_in(service.admin if role == "admin" else getattr(trial, role))
            held = "investigator" if role == "assessor" else role
            routes = [route for route in ROUTES if route.startswith("GET") and held in allowed(route)]
            paths = [path_of(route, number=n, **values) for route in routes for n in ("AAA02", "AAA03")]
            # In test mode a statistician rehearses, and is then shown what site staff are.
            for path in dict.fromkeys([*paths, *QUERIES]):
                if role != "statistician" or "participants" not in path:
                    reply = visitor.get(path)
                    assert reply.status_code < 500, path
                    seen[role, path] = reply.status_code, page_shape(reply)
        return seen, [item["arm"] for item in ok(trial.analyst.get("/enrollments"))["items"]]
    finally:
        service.stop()


def pages_that_differ(tmp_path, roles, shared, different):
    shared = {"method": blocks(2)} | shared
    one, one_arms = pages_seen_by(roles, tmp_path / "a", seed=1, **shared)
    other, other_arms = pages_seen_by(roles, tmp_path / "b", seed="lengthy" * 25, **shared | different)
    assert one_arms != other_arms
    return {page: (one[page], other[page]) for page in one if one[page] != other[page]}


@pytest.mark.parametrize(
    ("roles", "shared", "different"),
    [
        (BLINDED, {"blinding": "blinded", "kits": {}}, OTHER_BLOCKS),
        ((*BLINDED, "statistician"), {"blinding": "blinded", "method": MINIMIZATION}, {}),
        (OVERSEERS, {"blinding": "open"}, {}),
    ],
    ids=["kits", "minimization", "open"],
)
def test_trials_that_differ_only_in_seed_and_block_sizes_give_the_same_pages(
    tmp_path, roles, shared, different
):
    assert pages_that_differ(tmp_path, roles, shared, different) == {}


def test_the_comparison_notices_a_page_that_shows_an_arm_or_a_block_size(tmp_path):
    found = pages_that_differ(tmp_path, ("analyst", "statistician"), {"blinding": "blinded"}, OTHER_BLOCKS)
    assert {("analyst", "~/reports/export?format=csv"), ("statistician", "~/design")} <= set(found)
