"""How users' text is compared and shown."""

import json
import unicodedata
from collections.abc import Iterable
from typing import Any

from pydantic_core import to_json

_encode = json.JSONEncoder(
    ensure_ascii=False, separators=(",", ":"), allow_nan=False, check_circular=False
).encode


def compact_json(value: Any) -> bytes:
    return _encode(value).encode()


def quick_json(value: Any) -> bytes:
    """Compact JSON, several times as fast, for bytes that are stored and never have to be made again."""
    return to_json(value)


def fold(text: str) -> str:
    """The form in which ids, sites, factors and levels are compared.

    Invisible format characters go too: an id pasted with a zero-width space must not open a second envelope.
    """
    if text.isascii():
        return text.strip().lower()
    visible = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold()).strip()


def as_text(value: object) -> object:
    """A number as its text (101 and 101.0 are "101"). Anything else is returned as it is."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return str(value)


def is_one_line(text: str) -> bool:
    """False where the text has a control character, a line break or half a surrogate pair."""
    return text.isprintable() or all(unicodedata.category(c) not in ("Cc", "Cs", "Zl", "Zp") for c in text)


def printable(text: str) -> str:
    """The text with whatever could steer a terminal written as an escape."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object, most: int = 60) -> str:
    text = printable(str(value)[: most + 1])
    return f"'{text[:most]}...'" if len(text) > most else f"'{text}'"


def listed(items: Iterable[object], most: int = 12) -> str:
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def first_repeat(texts: Iterable[str]) -> str | None:
    """The first text that matches an earlier one."""
    seen: set[str] = set()
    for text in texts:
        if fold(text) in seen:
            return text
        seen.add(fold(text))
    return None


def in_words(value: object) -> str:
    """A JSON value as a person would write it, such as "risk: low, sex: f"."""
    if value is None:
        return ""
    if isinstance(value, dict):
        return ", ".join(f"{name}: {level}" for name, level in value.items())
    if isinstance(value, list):
        return ", ".join(map(in_words, value))
    return str(value)


def joined(items: Iterable[object], word: str = "and") -> str:
    """Items as a phrase, such as "a, b and c"."""
    *most, last = map(str, items)
    return f"{', '.join(most)} {word} {last}" if most else last
