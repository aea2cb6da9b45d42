"""Rows of a roster that are no units, and so must not be given an arm: totals, and further headers.

Plain signs refuse the roster. Weaker ones are only remarked on, since a real unit can show them too.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal

from app.core.errors import UnusableInput
from app.core.text import fold, listed
from app.planning.assign.labels import NUMBER, rank
from app.planning.assign.roster import Unit
from app.tabular.column_profile import shape
from app.tabular.table import MISSING

ROWS_SUMMED = 1000
ROWS_COMPARED = 50

_TOTAL = r"((grand|sub)[ -]?)?totals?"
_WORD = rf"{_TOTAL}|sum|count|average|mean|median"
_ALONE = re.compile(rf"({_WORD})\W*(n ?= ?\d+\W*|\(.*\)\W*)?|\(?n ?= ?\d+\)?")
_AMONG_OTHERS = re.compile(rf"\b({_WORD})\b|^(all|overall)\b")
_DIGIT = re.compile(r"\d")
_NO_VALUE = {"", "unknown", "none", "missing", "tbd", "tbc", "?", "-", *map(fold, MISSING)}


def check_rows(header: Sequence[str], units: Sequence[Unit], first_is_a_unit: bool) -> list[str]:
    """Refuse a row that is plainly no unit. Returns remarks on those that may be none."""
    columns = range(len(header))
    full = [at for at in columns if sum(1 for unit in units if unit.cells[at]) * 2 > len(units)]
    for at, unit in enumerate(units):
        if at and _is_total(unit, units, at, full):
            raise UnusableInput(f"Row {unit.number} looks like a sum of the rows above it. Remove it.")
    doubtful = set(_further_headers(header, units, first_is_a_unit))
    if len(full) > 1:
        doubtful.update(unit.number for unit in units if sum(map(bool, unit.cells)) == 1)
    if not doubtful:
        return []
    return [f"These rows could be headings, and were assigned like the others: {listed(sorted(doubtful))}."]


def _is_total(unit: Unit, units: Sequence[Unit], at: int, full: list[int]) -> bool:
    """A name such as Total Care is a unit's, unless a number in its row adds up those above it."""
    words = [fold(cell) for cell in unit.cells if cell and not NUMBER.fullmatch(cell)]
    label = fold(next(filter(None, unit.cells)))
    if _ALONE.fullmatch(label) and (len(words) == 1 or re.match(_TOTAL, label)):
        return True
    is_labelled = any(map(_AMONG_OTHERS.search, words))
    has_a_gap = not all(unit.cells[column] for column in full)
    is_bare_and_last = has_a_gap and not words and not unit.cells[full[0]] and at == len(units) - 1
    if not (is_labelled or is_bare_and_last):
        return False
    above = units[max(0, at - ROWS_SUMMED) : at][::-1]
    fewest = 1 if is_labelled and has_a_gap else 2
    return any(_adds_up(unit, above, column, fewest) for column in range(len(unit.cells)))


def _adds_up(unit: Unit, above: Sequence[Unit], column: int, fewest: int) -> bool:
    total = rank(unit.cells[column])[1]
    values = (rank(other.cells[column])[1] for other in above)
    numbers = [value for value in values if isinstance(value, Decimal)]
    if len(numbers) > 1 and numbers[0] - numbers[1] == 1 and total == numbers[0] + 1:
        return False  # Ids 1, 2 and 3 only count up.
    return bool(total) and total in list(itertools.accumulate(numbers))[fewest - 1 :]


def _further_headers(header: Sequence[str], units: Sequence[Unit], first_is_a_unit: bool) -> Iterator[int]:
    """Such as labels below the variables' names, or a second table's header. Yields the doubtful rows."""
    names = list(map(fold, header))
    named = len(list(filter(None, names)))
    for at, unit in enumerate(units):
        if at == 0 and first_is_a_unit:
            continue
        cells = list(map(fold, unit.cells))
        repeated = sum(1 for name, cell in zip(names, cells, strict=True) if name and cell == name)
        follows_a_gap = at > 0 and unit.number > units[at - 1].number + 1
        worded = 0
        if at == 0 or follows_a_gap or repeated:
            worded = _words_for_numbers(unit, units[at + 1 : at + 1 + ROWS_COMPARED])
        starts_as_a_header = repeated or not cells[0] or names[0] in cells[0].split()
        if repeated * 2 > named or worded > 1 or (worded and starts_as_a_header):
            advice = "Remove it, or if it is a unit, confirm the header's row with --header-row."
            raise UnusableInput(
                f"Row {unit.number} looks like a second header. {'Remove it.' if at else advice}"
            )
        if worded:
            yield unit.number


def _words_for_numbers(unit: Unit, below: Sequence[Unit]) -> int:
    """In how many columns it has words and every row below has digits.

    None, if any cell is like those below.
    """
    filled = [at for at, cell in enumerate(unit.cells) if fold(cell) not in _NO_VALUE]
    if len(below) < 2 or any(NUMBER.fullmatch(unit.cells[at]) for at in filled):
        return 0
    if any(shape(unit.cells[at]) == shape(other.cells[at]) for at in filled for other in below):
        return 0
    count = 0
    for at in filled:
        # A heading may have a digit, as km2 has, but then only over bare numbers.
        is_numeric = NUMBER.fullmatch if _DIGIT.search(unit.cells[at]) else _DIGIT.search
        if all(is_numeric(other.cells[at]) for other in below):
            count += 1
    return count
