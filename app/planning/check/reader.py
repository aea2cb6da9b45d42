"""Reads a list for `sealedlot check`. It runs on its holder's machine, so it may name arms and strata."""

from array import array
from collections.abc import Iterable

import numpy as np

from app.core.errors import UnusableInput
from app.core.text import fold, listed, quoted
from app.design.checks import MAX_LISTS
from app.design.elements import Place
from app.planning.check.given import Expected, GivenList, GivenStratum, Numbers
from app.planning.lists.allocations import Spellings
from app.planning.lists.order import OrderWatch
from app.tabular.reading import Row, Table
from app.tabular.table import MISSING, letter

MAX_ARMS = 50


class _Labels:
    """One spelling for each value of a column: the expected one, or else the first that is met."""

    def __init__(self, what: str, known: Iterable[tuple[str | None, str]] = ()) -> None:
        meanings = list(known)
        self.what, self.is_closed, self._known = what, bool(meanings), Spellings(meanings)
        self._met: dict[str, str] = {}

    def of(self, cell: str, row: Row, strangers: dict[str, int]) -> str:
        if (label := self._known.get(cell)) is None:
            label = self._met.setdefault(fold(cell), cell)
            if self.is_closed:
                strangers.setdefault(f"{self.what} {quoted(label)}", row.number)
        return label


class _Reader:
    def __init__(self, table: Table, expected: Expected) -> None:
        self._table, self._expected = table, expected
        self._arm_labels, self._labels = _labels(table, expected)
        self.strangers: dict[str, int] = {}
        self.arms = {arm: at for at, arm in enumerate(expected.arms)}
        self.strata: dict[str, int] = {}
        self.row_of_code: dict[str, int] = {}
        self.repeats: list[tuple[int, int]] = []
        self.order = OrderWatch(table)
        self._empty: dict[str, int] = {}
        self._filled: set[str] = set()

    def slots(self) -> Numbers:
        """For each slot: its row, stratum, arm, block and stated size. A missing block or size is 0."""
        index, found = self._table.index, array("q")
        at_arm, where = index["arm"], [index[key] for key in self._labels]
        at_code, at_block, at_size = index.get("code"), index.get("block"), index.get("block_size")
        arms: dict[str, int] = {}
        strata: dict[tuple[str, ...], int] = {}
        blocks = {"": 0}
        for row in self._table.rows:
            cells = row.cells
            if (arm := arms.get(cells[at_arm])) is None:
                arm = arms[cells[at_arm]] = self._arm(cells[at_arm], row)
            if (stratum := strata.get(place := tuple([cells[at] for at in where]))) is None:
                stratum = strata[place] = self._stratum(place, row)
            self.order.see(stratum, row)
            code = "" if at_code is None else fold(cells[at_code])
            if code and (first := self.row_of_code.setdefault(code, row.number)) != row.number:
                self.repeats.append((row.number, first))
            block = 0 if at_block is None else blocks.setdefault(_block_id(cells[at_block]), len(blocks))
            found.extend((row.number, stratum, arm, block, 0 if at_size is None else _size(row, at_size)))
        if key := next((key for key in self._empty if key in self._filled), None):
            raise UnusableInput(f"Row {self._empty[key]}: the {self._labels[key].what} is empty.")
        return np.frombuffer(found, dtype=np.int64).reshape(-1, 5)

    def _arm(self, cell: str, row: Row) -> int:
        if not fold(cell):
            raise UnusableInput(f"Row {row.number}: the arm is empty.")
        if cell in MISSING and fold(cell) not in map(fold, self._expected.arms):
            raise UnusableInput(
                f"Row {row.number}: the arm is empty, since {quoted(cell)} marks a missing value. "
                "If that is an arm's name, list it with --arms."
            )
        arm = self.arms.setdefault(self._arm_labels.of(cell, row, self.strangers), len(self.arms))
        if arm >= MAX_ARMS:
            raise UnusableInput(f"The list has more than {MAX_ARMS} arms. Is --arm-column the right one?")
        return arm

    def _stratum(self, cells: tuple[str, ...], row: Row) -> int:
        parts = {}
        for (key, labels), cell in zip(self._labels.items(), cells, strict=True):
            if cell:
                self._filled.add(key)
                parts[key] = labels.of(cell, row, self.strangers)
            else:
                self._empty.setdefault(key, row.number)
        site, design = parts.pop("site", None), self._expected.design
        if site is None and design and design.stratify_by_site and len(design.sites) == 1:
            site = design.sites[0].code
        stratum = self.strata.setdefault(Place(site, parts).name, len(self.strata))
        if stratum >= MAX_LISTS:
            raise UnusableInput(f"The list has more than the limit of {MAX_LISTS:,} strata.")
        return stratum


def _labels(table: Table, expected: Expected) -> tuple[_Labels, dict[str, _Labels]]:
    """The arms', and those of each column that picks the stratum."""
    if (design := expected.design) is None:
        keys = [key for key in table.index if key == "site" or key.startswith("factor ")]
        labels = {key: _Labels(key.replace("factor ", "level of ", 1)) for key in keys}
        return _Labels("arm", zip(expected.arms, expected.arms, strict=True)), labels
    labels = {}
    if design.stratify_by_site and "site" in table.index:
        codes = {fold(site.code) for site in design.sites}
        names = [(s.name, s.code) for s in design.sites if s.name and fold(s.name) not in codes]
        labels["site"] = _Labels("site", [*((site.code, site.code) for site in design.sites), *names])
    for factor in design.factors:
        levels = zip(factor.levels, factor.levels, strict=True)
        labels[f"factor {factor.name}"] = _Labels(f"level of {factor.name}", levels)
    return _Labels("arm", ((n, arm.code) for arm in design.arms for n in (arm.code, arm.name))), labels


def _block_id(cell: str) -> str:
    return cell if cell.isdigit() else fold(cell)


def _size(row: Row, at: int) -> int:
    text = _block_id(row.cells[at]) or "0"
    if not text.isdecimal() or len(text) > 9:
        raise UnusableInput(f"Row {row.number}: the block size is not a whole number.")
    return int(text)


def read_given(table: Table, expected: Expected) -> GivenList:
    if len(set(table.index.values())) < len(table.index):
        raise UnusableInput("One column is named for two purposes. Give each its own.")
    reader = _Reader(table, expected)
    slots = reader.slots()
    if not len(slots):
        raise UnusableInput("The file has no rows of data below its header.")
    names = list(reader.arms) if expected.arms else sorted(reader.arms, key=fold)
    slots = slots[np.argsort(slots[:, 1], kind="stable")]
    slots[:, 2] = np.array([names.index(name) for name in reader.arms])[slots[:, 2]]
    has_blocks, has_sizes = slots[:, 3].any(), slots[:, 4].any()
    parts = np.split(slots, np.flatnonzero(np.diff(slots[:, 1])) + 1)
    strata = [
        GivenStratum(name, p[:, 0], p[:, 2], p[:, 3] if has_blocks else None, p[:, 4] if has_sizes else None)
        for name, p in zip(reader.strata, parts, strict=True)
    ]
    columns = {key: letter(at) for key, at in table.index.items()}
    codes, ignored = len(reader.row_of_code) + len(reader.repeats), [*table.ignored, *_unread(table)]
    return GivenList(
        names,
        strata,
        columns,
        codes,
        reader.repeats,
        reader.strangers,
        ignored,
        list(reader.order.findings()),
    )


def _unread(table: Table) -> list[str]:
    unread = [quoted(name) for name in table.unread.values()]
    said = f"These columns were not read: {listed(unread)}. Name any that is a factor with --factor-column."
    return [said] if unread else []
