"""A design's optional conditions for enrolling."""

import math
import re
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, Field
from pydantic_core import SchemaError, SchemaValidator, core_schema

from app.core.text import fold
from app.core.validation import InvalidField, Line40, Line50, Line300, Model

MAX_REPEATS = 2000


class Cap(Model):
    """The most participants at a site, with some levels, or both. With neither it caps the whole trial."""

    limit: int = Field(strict=True, ge=0, description="With 0, nobody can be enrolled there for now.")
    site: Line40 | None = None
    stratum: dict[Line50, Line50] | None = Field(None, description="Levels of some or all of the factors.")

    def applies(self, site: str, stratum: dict[str, str]) -> bool:
        levels = {fold(name): fold(level) for name, level in stratum.items()}
        at_site = self.site is None or fold(self.site) == fold(site)
        return at_site and all(
            levels.get(fold(name)) == fold(level) for name, level in (self.stratum or {}).items()
        )

    @property
    def scope(self) -> str:
        parts = [f"site {self.site}"] if self.site else []
        parts += [f"{name} {level}" for name, level in (self.stratum or {}).items()]
        return ", ".join(parts) or "the trial"


Caps = Annotated[tuple[Cap, ...], Field(max_length=1000)]


class Criterion(Model):
    """Something that every enrollment must confirm to be true. Word an exclusion as its absence."""

    name: Line50
    text: Line300 | None = None


@lru_cache(maxsize=256)
def _matcher(pattern: str) -> SchemaValidator:
    # Rust's engine never backtracks, so its time is linear in the id's length.
    return SchemaValidator(core_schema.str_schema(pattern=pattern, regex_engine="rust-regex"))


def _usable(pattern: str) -> str:
    if re.search(r"\(\?[^:]", pattern):
        raise InvalidField(
            "can have no flags, names or look-around. Letter case is ignored anyway", code="wrong_format"
        )
    counts = (max(int(n or 1) for n in found) for found in re.findall(r"{\s*(\d*)\s*,?\s*(\d*)\s*}", pattern))
    if math.prod(max(count, 1) for count in counts) > MAX_REPEATS:
        raise InvalidField(
            f"has counts in braces that multiply to more than {MAX_REPEATS:,}. Use + instead",
            code="too_large",
        )
    try:
        _matcher(pattern)
        matches(pattern, "")
    except SchemaError:
        raise InvalidField(
            "is not a regular expression, is too large, or has a back-reference", code="wrong_format"
        ) from None
    return pattern


Pattern = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_usable)]


def matches(pattern: str, participant: str) -> bool:
    return _matcher(f"(?i)^(?:{pattern})$").isinstance_python(fold(participant))
