"""Rows of a roster that sum or count the rows above them, and so must not be given an arm."""

import itertools
import re
from collections.abc import Sequence
from decimal import Decimal

from app.core.errors import UnusableInput
from app.core.text import fold
from app.planning.assign.labels import rank
from app.planning.assign.roster import Unit

_WORD = r"((grand|sub)[ -]?)?(totals?|sum)|count"
_ALONE = re.compile(rf"({_WORD})\W*(n ?= ?\d+\W*)?|\(?n ?= ?\d+\)?")
_AMONG_OTHERS = re.compile(rf"\b({_WORD})\b")
ROWS_SUMMED = 1000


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
