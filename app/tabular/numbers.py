"""Numbers as people type them."""

import re
from fractions import Fraction

from app.core.errors import UnusableInput

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?|\d+/0*[1-9]\d*)", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_LONGEST = 100


def read_number(text: str) -> Fraction:
    """Exactly 0.25, 0,25, 2.5e-1, 25% or 1/4. An error does not quote the text: the caller names its row."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    digits = text.removesuffix("%").rstrip()
    if len(digits) > _LONGEST or not _NUMBER.fullmatch(digits):
        raise UnusableInput("The value is not a number such as 3, 0.25, 0,25, 25% or 1/4.")
    if _THOUSANDS.fullmatch(text):
        raise UnusableInput(
            "The value's comma could mark decimals or thousands. Write a point, or leave the comma out."
        )
    return Fraction(digits.replace(",", ".")) / (100 if text.endswith("%") else 1)
