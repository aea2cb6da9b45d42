"""What a process remembers of a log's full steps, so that a search reads only those that can match.

A summary is used only where its last hash is the one that the chain expects, so it is of this very history.
"""

import zlib
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from pydantic_core import from_json

from app.core.text import fold


def _code(word: str) -> int:
    """Two words with one code cost a needless reading, and no more."""
    return zlib.crc32(fold(word).encode(errors="replace"))


@dataclass(frozen=True)
class StepSummary:
    prev: bytes  # in hex, as is `last`
    last: bytes
    earliest: str
    latest: str
    codes: "array[int]"  # sorted

    def has_any(self, words: Iterable[str]) -> bool:
        for code in map(_code, words):
            at = bisect_left(self.codes, code)
            if at < len(self.codes) and self.codes[at] == code:
                return True
        return False


def summarize(lines: list[bytes]) -> StepSummary | None:
    """None where the lines are no sound chain."""
    words: set[str] = set()
    times = []
    try:
        first = last = from_json(lines[0])["prev"]
        for line in lines:
            entry = from_json(line)
            if entry["prev"] != last:
                return None
            last = sha256(line).hexdigest()
            words.update(_words_of(entry))
            times.append(entry["time"])
        codes = array("I", sorted(set(map(_code, words))))
        return StepSummary(first.encode(), last.encode(), min(times), max(times), codes)
    except (ValueError, LookupError, TypeError, AttributeError):
        return None


def _words_of(entry: dict[str, Any]) -> Iterator[str]:
    """All that a filter can ask for."""
    data = entry["data"]
    yield entry["event"]
    yield entry["event"].partition(".")[0]
    yield entry["actor"]["name"]
    yield entry["actor"].get("on_behalf_of", "")
    for key in ("participant", "new_participant", "number"):
        yield data.get(key) or ""
    yield from data.get("numbers", ())
