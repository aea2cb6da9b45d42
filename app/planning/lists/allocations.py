"""Reads allocation lists that other tools made. They are secret, so no message quotes a cell."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

from app.core.errors import InvalidStratum, UnusableInput
from app.core.text import fold, listed
from app.design.design import Design
from app.design.elements import Arm, Place
from app.planning.schema.schema import COLUMNS
from app.tabular.header import plain
from app.tabular.table import MISSING, Column, ReadOptions, Row, Table, is_turned_off

Meaning = TypeVar("Meaning")

ARM_NAMES = (
    "arm", "treatment", "assignment", "allocation", "group", "trt", "treat", "tx", "condition",
    "treatment arm", "treatment group", "treatment name", "treatment assignment", "study arm",
    "randomization group", "randomisation group", "redcap_randomization_group",
)  # fmt: skip
SITE_NAMES = (
    "site", "site code", "site id", "site name", "site no", "site number", "centre", "center", "centre id",
    "center id", "clinic", "hospital", "dag", "redcap_data_access_group",
)  # fmt: skip
CODE_NAMES = (
    "code", "randomization code", "randomisation code", "randomization number", "randomisation number",
    "redcap_randomization_number", "sid",
)  # fmt: skip

USUAL_FACTORS = ("stratum", "strata", "stratum id", "strat id", "sex", "gender", "age group")

_DECIMAL = re.compile(r"(-?\d+)[.,](\d{1,2}|\d{4,})")  # 1,000 could be a thousand


def without_zero_decimals(text: str) -> str:
    """1,0 is 1 and 0,50 is 0.5. Other text stays as it is."""
    number = _DECIMAL.fullmatch(text)
    return f"{number[1]}.{number[2]}".rstrip("0").removesuffix(".") if number else text


@dataclass(frozen=True)
class ColumnChoice:
    """The headings that the user gave. The others are looked for under their usual names."""

    arm: str | None = None
    site: str | None = None
    code: str | None = None
    factors: Mapping[str, str] = field(default_factory=dict)
    order: str | None = None


class Slot(NamedTuple):
    row: Row
    place: Place
    arm: Arm
    code: str | None


class Spellings(Generic[Meaning]):
    """What a cell may say for each thing. Letter case, spaces and a decimal comma do not count."""

    def __init__(self, meanings: Iterable[tuple[str | None, Meaning]]) -> None:
        self._known: dict[str, Meaning | None] = {}
        self._met_as: dict[str, str] = {}  # how the file spells each known number
        for name, meaning in meanings:
            if name and self._known.setdefault(fold(name), meaning) != meaning:
                self._known[fold(name)] = None

    def get(self, cell: str) -> Meaning | None:
        text = fold(cell)
        if not (number := _DECIMAL.fullmatch(text)):
            return self._known.get(text)
        exact = f"{number[1]}.{number[2]}"
        name = next((name for name in (text, exact) if name in self._known), without_zero_decimals(text))
        if name in self._known and self._met_as.setdefault(name, exact) != exact:
            raise UnusableInput(
                "A column has two labels that are the same as numbers, as 1.1 and 1.10 are, and only one is "
                "expected. If they mean the same, spell them alike."
            )
        return self._known.get(name)


def _for_design(design: Design, choice: ColumnChoice) -> ColumnChoice:
    """Where a factor is called `order`, that name means the factor."""
    if choice.order and any(fold(factor.name) == "order" for factor in design.factors):
        return replace(choice, order=None, factors={**choice.factors, "order": choice.order})
    return choice


def design_columns(design: Design, choice: ColumnChoice, options: ReadOptions) -> list[Column]:
    choice = _for_design(design, choice)
    prefixed = {fold(f"factor_{factor.name}"): factor.name for factor in design.factors}
    try:
        given = {
            prefixed.get(fold(name)) or design.factor(name).name: heading
            for name, heading in choice.factors.items()
        }
    except InvalidStratum as refusal:
        raise UnusableInput(str(refusal)) from None
    columns = []
    for factor in design.factors:
        # As `sealedlot schema` writes it: a factor named like a fixed column has a prefix.
        name = f"factor_{factor.name}" if fold(factor.name) in COLUMNS else factor.name
        columns.append(
            Column(f"factor {factor.name}", (given.get(factor.name, name),), options.name(f"{name}_column"))
        )
    taken = {
        plain(name) for name in (choice.arm, choice.site, choice.code, *(c.names[0] for c in columns)) if name
    }

    def column(key: str, heading: str | None, usual: tuple[str, ...], required: bool) -> Column:
        names = (heading,) if heading else tuple(name for name in usual if plain(name) not in taken)
        sheets = site_names(design) if key == "site" else ()
        return Column(key, names, options.name(f"{key}_column"), required or bool(heading), sheets)

    by_site = design.stratify_by_site and len(design.sites) > 1
    first = [column("arm", choice.arm, ARM_NAMES, True)]
    if by_site or not is_turned_off(choice.site):
        first.append(column("site", choice.site, SITE_NAMES, by_site))
    named = {"code": choice.code, "order": choice.order}
    last = [column(key, name, (), True) for key, name in named.items() if name and not is_turned_off(name)]
    return [*first, *columns, *last]


def site_names(design: Design) -> tuple[str, ...]:
    """What a sheet may be called that holds one site's lists."""
    if not design.stratify_by_site:
        return ()
    return tuple(name for site in design.sites for name in (site.code, site.name) if name)


def read_slots(design: Design, table: Table) -> Iterator[Slot]:
    """Each row as a slot of the design. An error gives the row's number, and quotes no cell."""
    if len(set(table.index.values())) < len(table.index):
        raise UnusableInput("One column is named for two purposes. Give each its own.")
    arms = Spellings((name, arm) for arm in design.arms for name in (arm.code, arm.name, arm.in_reports))
    at_arm, at_code = table.index["arm"], table.index.get("code")
    keys = ["site"] * (design.stratify_by_site and "site" in table.index) + [
        f"factor {f.name}" for f in design.factors
    ]
    where, place_of = [table.index[key] for key in keys], _Places(design)
    for row in table.rows:
        if (arm := arms.get(row.cells[at_arm])) is None:
            raise _unknown(row, "arm", row.cells[at_arm], design.arms_by_code)
        place = place_of.find(row, tuple([row.cells[at] for at in where]))
        yield Slot(row, place, arm, None if at_code is None else row.as_written(at_code))


def _unknown(row: Row, what: str, cell: str, known: Iterable[str]) -> UnusableInput:
    fault = "unknown" if cell and cell not in MISSING else "empty"
    return UnusableInput(f"Row {row.number}: the {what} is {fault}. It must be one of: {listed(known)}.")


class _Places:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._codes = Spellings((site.code, site.code) for site in design.sites)
        self._names = Spellings((site.name, site.code) for site in design.sites)
        self._levels = [Spellings((level, level) for level in factor.levels) for factor in design.factors]
        self._seen: dict[tuple[str, ...], Place] = {}
        self._possible = {place.name for place in design.places()}

    def find(self, row: Row, cells: tuple[str, ...]) -> Place:
        if cells not in self._seen:
            self._seen[cells] = self._resolve(row, list(cells))
        return self._seen[cells]

    def _resolve(self, row: Row, cells: list[str]) -> Place:
        design, stratum = self._design, {}
        site: str | None = design.sites[0].code
        if len(cells) > len(design.factors):
            cell = cells.pop(0)
            site = self._codes.get(cell) or self._names.get(cell)
        if site is None:
            raise _unknown(row, "site", cell, (each.code for each in design.sites))
        for factor, levels, cell in zip(design.factors, self._levels, cells, strict=True):
            if (level := levels.get(cell)) is None:
                raise _unknown(row, f"level of {factor.name}", cell, factor.levels)
            stratum[factor.name] = level
        place = design.place(site, stratum)
        if place.name not in self._possible:
            raise UnusableInput(
                f"Row {row.number}: the sites' levels rule its stratum out, so nobody could be given it."
            )
        return place
