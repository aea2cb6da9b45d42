"""Randomization numbers and codes: AAA07 and AAA07T."""

import re
from collections.abc import Sequence

from app.core.text import fold
from app.core.validation import InvalidField


def number(site: str, ordinal: int) -> str:
    """The number of a site's nth enrollment. A hyphen goes in wherever two digits would meet."""
    return f"{site}{'-' if fold(site)[-1].isdigit() else ''}{ordinal:02d}"


def outside_number(site: str, ordinal: int) -> str:
    """For an assignment made outside the service. No site's code has a tilde, so no other number does."""
    return f"{site}~{ordinal:02d}"


def code(number: str, arm: str) -> str:
    return f"{number}{'-' if arm[0].isdigit() else ''}{arm}"


def given(number: str, arm: str, own_code: str | None, *, blinded: bool) -> str:
    """The code that a participant is given. An imported slot may have its own."""
    return own_code or (number if blinded else code(number, arm))


def check_unambiguous(sites: Sequence[str], arms: Sequence[str]) -> None:
    """Refuse the one overlap that hyphens leave: sites A and A01B with arms B01C and C both give A01B01C."""
    known = {fold(site) for site in sites}
    for long in map(fold, arms):
        for short in map(fold, arms):
            stem = re.fullmatch(rf"(.*[a-z])\d{{2,}}{short}", long) if short[0].isalpha() else None
            if stem is None:
                continue
            for site in known:
                start = re.fullmatch(rf"(.*\D)\d{{2,}}-?{stem[1]}", site)
                if start and start[1].removesuffix("-") in known:
                    raise InvalidField(
                        f"Site {site} and arm {long} could give two participants one code",
                        code="ambiguous_codes",
                        path=("arms",),
                    )
