"""The start of a design's schema: enough to see what it is like, for bounded work."""

import itertools

from app.design.design import Design
from app.design.lists import list_key
from app.planning.schema.schema import Schema, longest_list, slots_wanted

MOST_SLOTS, MOST_LISTS, MOST_ROWS = 2000, 200, 20_000


def sample_schema(design: Design, seed: str) -> Schema:
    slots = min(slots_wanted(design), MOST_SLOTS)
    longest = longest_list(design, slots)
    places = itertools.islice(design.places(), min(MOST_LISTS, MOST_ROWS // longest))
    lists = tuple((place, design.rule(place).draw(list_key(seed, place), slots)) for place in places)
    return Schema(design.model_copy(update={"slots_per_stratum": slots}), lists)
