"""From a design and a seed to one stratum's list."""

import itertools
import unicodedata

from app.core.names import MAIN
from app.design.design import Design
from app.design.elements import MAX_ARM_CODE, Place
from app.design.methods.base import NUMBER_SIZE
from app.design.stream import Stream, stream_key

VALUE_WIDTH = MAX_ARM_CODE


def seed_of_randomization(seed: str, name: str) -> str:
    """For a trial in test mode, whose one chosen seed must give each randomization lists of its own."""
    return seed if name == MAIN else f"{seed}/{name}"


def list_key(seed: str, place: Place, generation: int = 0) -> bytes:
    """The trial's id and the other sites play no part, so no amendment changes an existing slot."""
    pairs = sorted((unicodedata.normalize("NFC", name), level) for name, level in place.stratum.items())
    return stream_key([seed, place.site or "", *itertools.chain(*pairs), str(generation)])


def slot_values(design: Design, seed: str, place: Place, slots: int, generation: int = 0) -> list[bytes]:
    """What the first `slots` envelopes of a list hold. Asking for more never changes the earlier ones."""
    key = list_key(seed, place, generation)
    if design.holds_numbers:
        stream = Stream(key)
        return [stream.read(NUMBER_SIZE) for _ in range(slots)]
    codes = [code.encode() for code in design.arms_by_code]
    return [codes[index] for index in design.rule(place).draw(key, slots).arms[:slots].tolist()]
