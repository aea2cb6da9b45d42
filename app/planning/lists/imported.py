"""A whole uploaded list, checked, and the report that its author gets in place of the list."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from pydantic import BaseModel, Field

from app.core.errors import UnusableInput
from app.core.text import fold, is_one_line, listed
from app.design.arm_leaks import how_codes_tell, looks_sorted
from app.design.design import Design
from app.design.elements import Arm, Stratum
from app.design.methods.imported import MAX_OWN_CODE
from app.planning.lists.allocations import CODE_NAMES, ColumnChoice, Slot, design_columns, read_slots
from app.tabular.header import plain
from app.tabular.reading import ReadOptions, Table, read_table
from app.tabular.table import letter


class StratumReport(BaseModel):
    list: str
    site: str | None
    stratum: Stratum
    slots: int
    arms: dict[str, int]


class ListReport(BaseModel):
    """What was read. The list itself is never shown again before the release."""

    slots: int
    arms: dict[str, int] = Field(description="Slots by the arm's code.")
    strata: list[StratumReport]
    ignored: list[str]
    warnings: list[str]


@dataclass
class ImportedList:
    """Arms and own codes by place, in file order."""

    design: Design
    arms: dict[str, list[Arm]] = field(default_factory=lambda: defaultdict(list))
    codes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    row_of_code: dict[str, int] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    pooled_sites: bool = False

    @property
    def slots(self) -> int:
        return sum(map(len, self.arms.values()))

    def values(self, place: str) -> list[bytes]:
        """What the envelopes hold."""
        arms = self.arms.get(place, [])
        if self.codes:
            return [
                f"{arm.code}\0{code}".encode()
                for arm, code in zip(arms, self.codes.get(place, []), strict=True)
            ]
        encoded = {arm.code: arm.code.encode() for arm in self.design.arms}
        return [encoded[arm.code] for arm in arms]


def read_list(design: Design, data: bytes, choice: ColumnChoice, options: ReadOptions) -> ImportedList:
    table = read_table(data, design_columns(design, choice, options), options)
    found = ImportedList(design)
    unused_site = None if design.stratify_by_site else table.index.get("site")
    for slot in read_slots(design, table):
        name = slot.place.name
        found.arms[name].append(slot.arm)
        if slot.code is not None:
            found.codes[name].append(_own_code(slot, slot.code, found.row_of_code))
        found.pooled_sites |= unused_site is not None and bool(slot.row.cells[unused_site])
    if not found.arms:
        raise UnusableInput("The file has no rows of data below its header.")
    found.ignored = [*table.ignored, *_unused_columns(table, options)]
    return found


def _own_code(slot: Slot, code: str, row_of_code: dict[str, int]) -> str:
    number = slot.row.number
    if not fold(code) or not is_one_line(code) or len(code.encode()) > MAX_OWN_CODE:
        raise UnusableInput(
            f"Row {number}: the code is empty, or is not one line of up to {MAX_OWN_CODE} bytes."
        )
    if row_of_code.setdefault(fold(code), number) != number:
        raise UnusableInput(f"Row {number}: its code is used in row {row_of_code[fold(code)]} too.")
    return code


def _unused_columns(table: Table, options: ReadOptions) -> list[str]:
    unused = [at for at, name in enumerate(table.header) if name and at not in table.index.values()]
    used = ", ".join(f"{letter(at)} ({key})" for key, at in table.index.items())
    said = (
        [f"These columns were read: {used}. These were not: {listed(map(letter, unused))}."] if unused else []
    )
    codes = [at for at in unused if plain(table.header[at]) in map(plain, CODE_NAMES)]
    if codes and "code" not in table.index:
        said.append(
            f"Column {letter(codes[0])} may hold codes. "
            f"To keep them, name it with {options.name('code_column')}."
        )
    return said


def report(found: ImportedList, more_warnings: Iterable[str] = ()) -> ListReport:
    design, strata = found.design, []
    for place in design.places():
        held = Counter(arm.code for arm in found.arms.get(place.name, []))
        arms = {arm.code: held[arm.code] for arm in design.arms}
        strata.append(StratumReport(list=place.name, **vars(place), slots=held.total(), arms=arms))
    return ListReport(
        slots=sum(each.slots for each in strata),
        arms={arm.code: sum(each.arms[arm.code] for each in strata) for arm in design.arms},
        strata=strata,
        ignored=found.ignored,
        warnings=[*more_warnings, *_warnings(found, strata)],
    )


def _warnings(found: ImportedList, strata: list[StratumReport]) -> list[str]:
    design, ratio = found.design, found.design.ratio
    uneven = [
        f"{each.list} ({':'.join(map(str, each.arms.values()))})"
        for each in strata
        if [count * sum(ratio) for count in each.arms.values()] != [weight * each.slots for weight in ratio]
    ]
    in_order = [name for name, arms in found.arms.items() if looks_sorted([arm.code for arm in arms])]
    lists = {
        f"Imbalance: these lists depart from the ratio {':'.join(map(str, ratio))}": uneven,
        "These lists look sorted by arm, and rows are used in file order": in_order,
        "These strata have no rows in this file": [each.list for each in strata if not each.slots],
    }
    warnings = [f"{what}: {listed(names)}." for what, names in lists.items() if names]
    if found.pooled_sites:
        warnings.append(
            "The file names sites, but the design is not stratified by site: all sites share its rows."
        )
    if found.codes and design.blinding == "blinded":
        codes = [code for name in found.arms for code in found.codes[name]]
        if how := how_codes_tell(codes, [arm for arms in found.arms.values() for arm in arms]):
            warnings.append(f"The trial is blinded, but the codes give the arm away, by {how}.")
    return warnings
