"""Reads a list for `sealedlot check`. It runs on its holder's machine, so it may name arms and strata."""

from collections import defaultdict
from collections.abc import Iterable

from app.core.errors import UnusableInput
from app.core.text import fold, quoted
from app.design.checks import MAX_LISTS
from app.design.elements import Place
from app.planning.check.given import Expected, GivenList
from app.planning.check.slots import Slots, stated_size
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

    def knows(self, cell: str) -> bool:
        return self._known.get(cell) is not None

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
        self.codes = 0
        self._row_of_code: dict[str | None, dict[str, int]] = defaultdict(dict)  # by site
        self._site_of: dict[int, str | None] = {}  # by stratum
        self.repeats: list[tuple[int, int]] = []
        self.order = OrderWatch(table)
        self._empty: dict[str, int] = {}
        self._filled: set[str] = set()

    def read(self) -> Slots:
        index = self._table.index
        at_arm = index["arm"]
        at_size = index.get("block_size")
        where = [index[key] for key in self._labels]
        slots = Slots(index.get("block"), at_size)
        arms: dict[str, int] = {}
        strata: dict[tuple[str, ...], int] = {}
        for row in self._table.rows:
            cells = row.cells
            if (arm := arms.get(cells[at_arm])) is None:
                arm = arms[cells[at_arm]] = self._arm(cells[at_arm], row)
            if (stratum := strata.get(place := tuple([cells[at] for at in where]))) is None:
                stratum = strata[place] = self._stratum(place, row)
            self.order.see(stratum, row)
            if "code" in index:
                self._count_code(row, cells[index["code"]], self._site_of[stratum])
            if at_size is not None and stated_size(cells[at_size]) is None:
                raise UnusableInput(f"Row {row.number}: the block size is not a whole number.")
            slots.add(row, stratum, arm)
        if key := next((key for key in self._empty if key in self._filled), None):
            raise UnusableInput(
                f"Row {self._empty[key]}: the {self._labels[key].what} is empty, or marked as missing. "
                "If that mark is its real name, give the design with --design."
            )
        return slots

    def _count_code(self, row: Row, cell: str, site: str | None) -> None:
        """Codes may start again at each site."""
        if cell in MISSING or not (code := fold(cell)):
            return
        self.codes += 1
        if (first := self._row_of_code[site].setdefault(code, row.number)) != row.number:
            self.repeats.append((row.number, first))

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
            if cell and (cell not in MISSING or labels.knows(cell)):
                self._filled.add(key)
                parts[key] = labels.of(cell, row, self.strangers)
            else:
                self._empty.setdefault(key, row.number)
        site, design = parts.pop("site", None), self._expected.design
        if site is None and design and design.stratify_by_site and len(design.sites) == 1:
            site = design.sites[0].code
        stratum = self.strata.setdefault(Place(site, parts).name, len(self.strata))
        self._site_of[stratum] = site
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


def read_given(table: Table, expected: Expected) -> GivenList:
    if len(set(table.index.values())) < len(table.index):
        raise UnusableInput("One column is named for two purposes. Give each its own.")
    reader = _Reader(table, expected)
    with table.explaining_row_numbers():
        slots = reader.read()
    if not table.row_count:
        raise UnusableInput("The file has no rows of data below its header.")
    names = list(reader.arms) if expected.arms else sorted(reader.arms, key=fold)
    return GivenList(
        arms=names,
        strata=slots.strata(reader.strata, [names.index(name) for name in reader.arms]),
        out_of_order=list(reader.order.findings()),
        columns={key: letter(at) for key, at in table.index.items()},
        codes=reader.codes,
        repeats=reader.repeats,
        strangers=reader.strangers,
        taken=table.taken,
        ignored=table.left_out("Name any that is a factor with --factor-column."),
    )
