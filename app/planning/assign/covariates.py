"""The columns that a constrained draw balances, as standardized numbers with a row for each cluster."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from app.core.errors import UnusableInput
from app.core.text import counted, fold, quoted
from app.planning.assign.labels import NUMBER, rank
from app.planning.assign.roster import Unit
from app.tabular.table import MISSING

MAX_COLUMNS = 200
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass(frozen=True)
class Covariates:
    values: NDArray[np.float64]
    notices: list[str]


def standardize(clusters: Sequence[Sequence[Unit]], columns: Mapping[str, int]) -> Covariates:
    """`columns` gives each heading's place in a row. A cluster has the mean of its rows."""
    units = [unit for cluster in clusters for unit in cluster]
    sizes = np.array([len(cluster) for cluster in clusters])
    kept = []
    notices = []
    for name, at in sorted(columns.items(), key=lambda column: fold(column[0])):
        cells = _as_plain_numbers({unit.number: _filled(name, unit, at) for unit in units})
        is_numeric = _is_numeric(name, cells)
        if not is_numeric and len(set(cells.values())) == len(cells) > 2:
            raise UnusableInput(
                f"{quoted(name)} is read as text, and every row has another value, so it cannot be balanced. "
                "If it is a measurement, write it as plain numbers."
            )
        used = 0
        for by_row in _as_numbers(list(cells.values()), is_numeric):
            means = np.add.reduceat(by_row, np.cumsum(sizes) - sizes) / sizes
            if np.ptp(means) > 1e-12:
                kept.append((means - means.mean()) / means.std(ddof=1))
                used += 1
            if len(kept) > MAX_COLUMNS:
                raise UnusableInput(
                    f"With {quoted(name)}, there are more than {MAX_COLUMNS} numbers and levels to balance."
                )
        if used == 0:
            notices.append(f"Column {quoted(name)} is the same in every cluster, so it is left out.")
        else:
            how = "numbers" if is_numeric else f"text, with {counted(len(set(cells.values())), 'level')}"
            notices.append(f"Column {quoted(name)} is balanced as {how}.")
    if not kept:
        raise UnusableInput(
            "Every --balance-on column is the same in all clusters, so there is nothing to balance."
        )
    return Covariates(np.column_stack(kept), notices)


def _filled(name: str, unit: Unit, at: int) -> str:
    cell = unit.cells[at]
    if cell in MISSING or not fold(cell):
        raise UnusableInput(
            f"Row {unit.number}: {quoted(name)} has no value. Fill it in, or do not balance on it."
        )
    return fold(cell)


def _as_plain_numbers(cells: dict[int, str]) -> dict[int, str]:
    """A column of percentages loses its signs, and one of ISO dates becomes days."""
    if all(cell.endswith("%") for cell in cells.values()):
        return {row: cell.removesuffix("%").strip() for row, cell in cells.items()}
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d", cell) for cell in cells.values()):
        with suppress(ValueError):
            return {row: str(date.fromisoformat(cell).toordinal()) for row, cell in cells.items()}
    return cells


def _is_numeric(name: str, cells: Mapping[int, str]) -> bool:
    """Refuses a column that could be read in two ways."""
    texts = [row for row, cell in cells.items() if not NUMBER.fullmatch(cell)]
    if 0 < len(texts) <= len(cells) / 2:
        raise UnusableInput(
            f"Row {min(texts)}: {quoted(name)} has {quoted(cells[min(texts)])}, and most rows have a number. "
            "Make it a number. If the column is a category, name every level in words."
        )
    with_commas = [cell for cell in cells.values() if "," in cell]
    if not texts and with_commas and all(map(_THOUSANDS.fullmatch, with_commas)):
        raise UnusableInput(
            f"In {quoted(name)}, {quoted(with_commas[0])} could be thousands or a decimal. "
            "Save it with no comma."
        )
    return not texts


def _as_numbers(cells: list[str], is_numeric: bool) -> Iterator[NDArray[np.float64]]:
    """The column, scaled to run from 0 to 1, or one of 0 and 1 for each level but the first."""
    if not is_numeric:
        for level in sorted(set(cells))[1:]:
            yield np.array([cell == level for cell in cells], dtype=np.float64)
        return
    # Scaling exactly keeps apart numbers that are very large, very small or very close.
    numbers = [Fraction(rank(cell)[1]) for cell in cells]
    lowest = min(numbers)
    spread = max(numbers) - lowest or 1
    yield np.array([float((number - lowest) / spread) for number in numbers])
