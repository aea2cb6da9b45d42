"""Reads chances and counts exactly, from flags and from cells."""

from collections.abc import Sequence
from fractions import Fraction

from app.core.errors import UnusableInput
from app.core.text import quoted
from app.planning.assign.draw import Chances
from app.tabular.numbers import read_number


def _amount(text: str, where: str) -> Fraction:
    try:
        return read_number(text)
    except UnusableInput as error:
        raise UnusableInput(f"{where} has {quoted(text)}. {error}") from None


def read_chance(text: str, where: str) -> Fraction:
    chance = _amount(text, where)
    if not 0 <= chance <= 1:
        raise UnusableInput(f"{where}: a chance lies between 0 and 1, and {quoted(text)} does not.")
    # Spreadsheets and R write 1/3 to 15, 16 or 17 places. All must give the same draw.
    simple = chance.limit_denominator(10_000)
    return simple if 0 < simple < 1 and abs(simple - chance) < Fraction(1, 10**15) else chance


def read_count(text: str, where: str) -> int:
    count = _amount(text, where)
    if count < 0 or count.denominator != 1:
        raise UnusableInput(f"{where}: a count is a whole number, 0 or more, and {quoted(text)} is not.")
    return int(count)


def read_chances(texts: Sequence[str], where: str) -> Chances:
    chances = tuple(read_chance(text, where) for text in texts)
    if (total := sum(chances)) != 1:
        shown = total if float(total) == 1 else float(total)
        raise UnusableInput(
            f"{where}: the chances sum to {shown}, and must sum to exactly 1. Write thirds as 1/3."
        )
    return chances
