"""Every event has one typed payload, which reads what the first release wrote."""

import inspect
import json
import re

import pytest

from app.proof.events import EVENTS, event_of, sentence
from tests.support.service import ROOT

RELEASED_ENTRIES = [
    entry
    for file in sorted((ROOT / "tests/upgrades/format-1").rglob("*.jsonl"))
    for entry in map(json.loads, file.read_text().splitlines())
    if "event" in entry
]


@pytest.mark.parametrize("kind", EVENTS.values())
def test_every_event_has_a_sentence_and_is_named_in_the_formats_page_with_its_fields(kind):
    assert not inspect.isabstract(kind)
    named = set(re.findall(r"`(.+?)`", (ROOT / "docs/formats.md").read_text()))
    assert {kind.name, *kind.model_fields} <= named


def test_released_entries_read_back_as_the_same_data():
    assert len({entry["event"] for entry in RELEASED_ENTRIES}) > 20
    for entry in RELEASED_ENTRIES:
        assert event_of(entry).data() == entry["data"]
        assert sentence(entry).endswith(".")


def test_a_payload_with_a_missing_or_mistyped_field_cannot_be_made():
    for data in ({}, {"count": "3"}):
        with pytest.raises(ValueError, match="count"):
            EVENTS["kits.added"](**data)
