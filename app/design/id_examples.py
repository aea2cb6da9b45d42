"""Makes up an id that fits a pattern, since a regular expression tells site staff nothing."""

import itertools
import re
import string
from collections.abc import Iterator
from contextlib import suppress

from pydantic_core import SchemaError

from app.design.gates import matches

_TOKEN = re.compile(
    r"\\[pP]\{.*?\}|\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|\(\?:|(?:\{[\d\s,]+\}|[*+?])\??|.", re.DOTALL
)
_CANDIDATES = string.digits + string.ascii_uppercase + "-_./ "
USUAL_REPEATS = 3


def example_of(pattern: str) -> str | None:
    """None for a pattern that is too unusual."""
    example = _first_choice(iter(_TOKEN.findall(pattern))).strip()
    return example if 0 < len(example) <= 100 and matches(pattern, example) else None


def _first_choice(tokens: Iterator[str]) -> str:
    """Reads up to the end of the group, and returns an example of its first alternative."""
    choices: list[list[str]] = [[]]
    for token in itertools.takewhile(lambda token: token != ")", tokens):
        parts = choices[-1]
        if token == "|":
            choices.append([])
        elif token in ("(", "(?:"):
            parts.append(_first_choice(tokens))
        elif token[0] in "{*+?" and parts:
            parts[-1] = (parts[-1] * _repeats(token))[:101]
        elif token not in ("^", "$"):
            parts.append(_one_of(token))
    return "".join(choices[0])


def _repeats(quantifier: str) -> int:
    if least := re.match(r"\{\s*(\d+)", quantifier):
        return int(least[1])
    return USUAL_REPEATS if quantifier[0] in "+*" else 0


def _one_of(token: str) -> str:
    if len(token) == 1 and token != ".":
        return token
    with suppress(SchemaError):
        return next((sign for sign in _CANDIDATES + token if matches(f"x{token}x", f"x{sign}x")), "")
    return ""
