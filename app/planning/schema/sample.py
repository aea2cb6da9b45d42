"""The start of a design's schema: enough to see what it is like, for bounded work."""

import itertools

from app.design.design import Design
from app.design.lists import list_key
from app.design.methods.permuted_blocks import PermutedBlocks
from app.planning.schema.schema import Schema, source

MOST_SLOTS, MOST_LISTS, MOST_ROWS = 2000, 200, 20_000


def sample_schema(design: Design, seed: str) -> Schema:
    method, slots = source(design)
    slots = min(slots, MOST_SLOTS)
    longest = slots + (max(method.block_sizes) if isinstance(method, PermutedBlocks) else 0)
    places = itertools.islice(design.places(), min(MOST_LISTS, MOST_ROWS // longest))
    lists = tuple((place, method.draw(list_key(seed, place), design.ratio, slots)) for place in places)
    return Schema(design.model_copy(update={"slots_per_stratum": slots}), lists)
