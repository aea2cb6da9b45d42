"""Rows of a roster that are no units, and so must not be given an arm: totals, and further headers."""

import itertools
import re
from collections.abc import Sequence
from decimal import Decimal

from app.core.errors import UnusableInput
from app.core.text import fold
from app.planning.assign.labels import NUMBER, rank
from app.planning.assign.roster import Unit
from app.tabular.column_profile import shape
from app.tabular.table import MISSING

_WORD = r"((grand|sub)[ -]?)?(totals?|sum)|count"
_ALONE = re.compile(rf"({_WORD})\W*(n ?= ?\d+\W*)?|\(?n ?= ?\d+\)?")
_AMONG_OTHERS = re.compile(rf"\b({_WORD})\b")
ROWS_SUMMED = 1000
ROWS_COMPARED = 50
_DIGIT = re.compile(r"\d")
_NO_VALUE = {"unknown", "none", "missing", "tbd", "tbc", "?", "-", *map(fold, MISSING)}


def refuse_totals(units: Sequence[Unit]) -> None:
    """A name such as Total Care is a unit's, unless a number in its row adds up those above it."""
    for at, unit in enumerate(units):
        label = fold(next(filter(None, unit.cells)))
        if _AMONG_OTHERS.search(label) or _ALONE.fullmatch(label):
            above = units[max(0, at - ROWS_SUMMED) : at][::-1]
            if _ALONE.fullmatch(label) or any(
                _adds_up(unit, above, column) for column in range(len(unit.cells))
            ):
                raise UnusableInput(f"Row {unit.number} looks like a sum of the rows above it. Remove it.")


def _adds_up(unit: Unit, above: Sequence[Unit], column: int) -> bool:
    total = rank(unit.cells[column])[1]
    values = (rank(other.cells[column])[1] for other in above)
    numbers = [
        Decimal(value) for value in itertools.takewhile(lambda value: isinstance(value, Decimal), values)
    ]
    return bool(total) and total in list(itertools.accumulate(numbers))[1:]


def refuse_further_headers(header: Sequence[str], units: Sequence[Unit], first_is_a_unit: bool) -> None:
    """Such as labels below the variables' names, or the header of a second table."""
    names = list(map(fold, header))
    named = len(list(filter(None, names)))
    for at, unit in enumerate(units):
        follows_a_gap = at > 0 and unit.number > units[at - 1].number + 1
        repeated = sum(1 for name, cell in zip(names, unit.cells, strict=True) if name and fold(cell) == name)
        if at == 0 and first_is_a_unit:
            continue
        is_header = repeated * 2 > named
        if not is_header and (at == 0 or follows_a_gap or repeated):
            is_header = _has_words_for_numbers(unit, units[at + 1 : at + 1 + ROWS_COMPARED])
        if is_header:
            advice = "Remove it."
            if at == 0:
                advice = "Remove it, or if it is a unit, confirm the header's row with --header-row."
            raise UnusableInput(f"Row {unit.number} looks like a second header. {advice}")


def _has_words_for_numbers(unit: Unit, below: Sequence[Unit]) -> bool:
    """Whether it has words where every row below has digits, and no cell that is like those below it."""
    if len(below) < 2:
        return False
    columns = range(len(unit.cells))
    numeric = [at for at in columns if all(_DIGIT.search(other.cells[at]) for other in below)]
    words = [at for at in numeric if unit.cells[at] and fold(unit.cells[at]) not in _NO_VALUE]
    if not words or any(NUMBER.fullmatch(fold(cell)) for cell in unit.cells):
        return False
    # A heading may have a digit, as km2 has, but then only over bare numbers.
    for at in words:
        if _DIGIT.search(unit.cells[at]) and not all(NUMBER.fullmatch(other.cells[at]) for other in below):
            return False
    filled = [at for at in columns if unit.cells[at]]
    return not any(shape(unit.cells[at]) == shape(other.cells[at]) for at in filled for other in below)
