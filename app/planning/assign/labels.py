"""How a roster's cells are ordered: for the draw, and as R sorts block labels."""

import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal

from app.core.text import fold

NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)(e[+-]?[0-9]{1,3})?")

Rank = tuple[int, Decimal | str]


def rank(text: str) -> Rank:
    """Numbers by value, then text. A spreadsheet that saves 007 as 7, or 1.50 as 1,5, changes no rank."""
    folded = fold(text)
    return (0, Decimal(folded.replace(",", "."))) if NUMBER.fullmatch(folded) else (1, folded)


def plain(text: str) -> str:
    """The one spelling shared by all texts of a rank."""
    value = rank(text)[1]
    if isinstance(value, str):
        return value
    digits = f"{value:f}" if value else "0"
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def sorted_as_in_r(labels: Collection[str]) -> list[str]:
    """Folded labels by value if all are numbers, and otherwise as in a dictionary: b10 before b2."""
    if all(NUMBER.fullmatch(label) for label in labels):
        return sorted(labels, key=lambda label: (rank(label), label))
    return sorted(labels, key=_dictionary_order)


def _dictionary_order(label: str) -> tuple[list[tuple[bool, str]], str]:
    """Punctuation, then digits, then letters. Accents only break ties."""
    decomposed = unicodedata.normalize("NFD", label)
    return [(c.isalnum(), c) for c in decomposed if not unicodedata.combining(c)], decomposed
