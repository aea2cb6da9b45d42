"""From a design and a seed to one stratum's list."""

import itertools
import unicodedata

from app.design.design import MAX_ARM_CODE, Design, Place
from app.design.stream import stream_key

VALUE_WIDTH = MAX_ARM_CODE


def list_key(seed: str, place: Place, generation: int = 0) -> bytes:
    """The trial's id and the other sites play no part, so no amendment changes an existing slot."""
    pairs = sorted((unicodedata.normalize("NFC", name), level) for name, level in place.stratum.items())
    return stream_key([seed, place.site or "", *itertools.chain(*pairs), str(generation)])


def slot_values(design: Design, seed: str, place: Place, slots: int, generation: int = 0) -> list[bytes]:
    """What the first `slots` envelopes of a list hold."""
    key = list_key(seed, place, generation)
    return design.method.slot_values(key, tuple(design.arms_by_code), design.ratio, slots)
