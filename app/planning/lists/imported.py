"""A whole uploaded list, checked, and the report that its author gets in place of the list."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from pydantic import BaseModel, Field

from app.core.errors import UnusableInput
from app.core.text import fold, is_one_line, listed, quoted
from app.design.arm_leaks import how_codes_tell, looks_sorted
from app.design.design import Design
from app.design.elements import Arm, Stratum
from app.design.methods.imported import MAX_OWN_CODE
from app.design.patterns import patterns_in
from app.planning.lists.allocations import (
    CODE_NAMES,
    USUAL_FACTORS,
    ColumnChoice,
    Slot,
    design_columns,
    read_slots,
)
from app.planning.lists.order import OrderWatch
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
    warning_kinds: list[str] = Field(
        default_factory=list,
        description="Any of: imbalance, not_random, out_of_order, empty_stratum, pooled, telling_codes.",
    )


@dataclass
class ImportedList:
    """Arms and own codes by place, in the order of their use."""

    design: Design
    arms: dict[str, list[Arm]] = field(default_factory=lambda: defaultdict(list))
    codes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    row_of_code: dict[str, int] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    pooled: list[str] = field(default_factory=list)  # what the file has strata of, and the design has not
    out_of_order: list[str] = field(default_factory=list)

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
    watch = OrderWatch(table)
    unread = {at: set[str]() for at in _columns_of_note(design, table)}
    slots = read_slots(design, table)
    for slot in _in_order(slots, table.index["order"]) if "order" in table.index else slots:
        name = slot.place.name
        found.arms[name].append(slot.arm)
        if slot.code is not None:
            found.codes[name].append(_own_code(slot, slot.code, found.row_of_code))
        watch.see(name, slot.row)
        for at, values in unread.items():
            if slot.row.cells[at] and len(values) < 2:
                values.add(fold(slot.row.cells[at]))
    if not found.arms:
        raise UnusableInput("The file has no rows of data below its header.")
    for at, values in unread.items():
        if at == table.index.get("site") and values:
            found.pooled.append(
                "The file names sites, but the design is not stratified by site: all sites share its rows."
            )
        elif len(values) > 1 and plain(table.header[at]) in map(plain, USUAL_FACTORS):
            found.pooled.append(
                f"The column {quoted(table.header[at])} is no factor of the design, so its strata are pooled."
            )
    advice = f"Rows are used in file order, unless {options.name('order_column')} names a column to follow."
    found.out_of_order = [f"Row {row}: {detail} {advice}" for row, detail in watch.findings()]
    filled = {at for at, values in unread.items() if values}
    found.ignored = [*table.ignored, *_unused_columns(table, filled, options)]
    return found


def _columns_of_note(design: Design, table: Table) -> Iterator[int]:
    """Those that decide nothing, though they are headed like sites, strata or codes."""
    if not design.stratify_by_site and "site" in table.index:
        yield table.index["site"]
    for at, heading in table.unread.items():
        if plain(heading) in map(plain, (*USUAL_FACTORS, *CODE_NAMES)):
            yield at


def _in_order(slots: Iterable[Slot], at: int) -> list[Slot]:
    """By the whole numbers in this column, which must differ within a stratum."""
    numbered: dict[tuple[int, str], Slot] = {}
    for slot in slots:
        cell = slot.row.cells[at]
        if not cell.isdecimal() or len(cell) > 18:
            raise UnusableInput(f"Row {slot.row.number}: its place in the order is not a whole number.")
        if (other := numbered.setdefault((int(cell), slot.place.name), slot)) is not slot:
            raise UnusableInput(
                f"Row {slot.row.number}: row {other.row.number} has the same stratum and place in the order."
            )
    return [numbered[key] for key in sorted(numbered)]


def _own_code(slot: Slot, code: str, row_of_code: dict[str, int]) -> str:
    number = slot.row.number
    if not fold(code) or not is_one_line(code) or len(code.encode()) > MAX_OWN_CODE:
        raise UnusableInput(
            f"Row {number}: the code is empty, or is not one line of up to {MAX_OWN_CODE} bytes."
        )
    if row_of_code.setdefault(fold(code), number) != number:
        raise UnusableInput(f"Row {number}: its code is used in row {row_of_code[fold(code)]} too.")
    return code


def _unused_columns(table: Table, filled: set[int], options: ReadOptions) -> list[str]:
    unused = list(table.unread)
    used = ", ".join(f"{letter(at)} ({key})" for key, at in table.index.items())
    said = (
        [f"These columns were read: {used}. These were not: {listed(map(letter, unused))}."] if unused else []
    )
    codes = [at for at in unused if at in filled and plain(table.header[at]) in map(plain, CODE_NAMES)]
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
    warnings = list(_warnings(found, strata))
    return ListReport(
        slots=sum(each.slots for each in strata),
        arms={arm.code: sum(each.arms[arm.code] for each in strata) for arm in design.arms},
        strata=strata,
        ignored=found.ignored,
        warnings=[*more_warnings, *(sentence for _, sentence in warnings)],
        warning_kinds=list(dict.fromkeys(kind for kind, _ in warnings)),
    )


def _warnings(found: ImportedList, strata: list[StratumReport]) -> Iterator[tuple[str, str]]:
    """Each with its kind."""
    design = found.design
    ratio = design.ratio
    uneven = [
        f"{stratum.list} ({':'.join(map(str, stratum.arms.values()))})"
        for stratum in strata
        if [count * sum(ratio) for count in stratum.arms.values()] != [part * stratum.slots for part in ratio]
    ]
    if uneven:
        written = ":".join(map(str, ratio))
        yield "imbalance", f"Imbalance: these lists depart from the ratio {written}: {listed(uneven)}."
    orders = {name: [arm.code for arm in arms] for name, arms in found.arms.items()}
    patterns: dict[str, list[str]] = defaultdict(list)
    for names, sentence in patterns_in(orders):
        patterns[sentence] += names
    for sentence, names in patterns.items():
        yield "not_random", f"{sentence} See: {listed(names)}."
    if by_arm := [name for name, arms in orders.items() if looks_sorted(arms)]:
        yield (
            "not_random",
            f"These lists look sorted by arm, and rows are used in file order: {listed(by_arm)}.",
        )
    yield from (("out_of_order", sentence) for sentence in found.out_of_order)
    if empty := [stratum.list for stratum in strata if not stratum.slots]:
        yield "empty_stratum", f"These strata have no rows in this file: {listed(empty)}."
    yield from (("pooled", sentence) for sentence in found.pooled)
    if found.codes and design.blinding == "blinded":
        codes = [code for name in found.arms for code in found.codes[name]]
        if how := how_codes_tell(codes, [arm for arms in found.arms.values() for arm in arms]):
            yield "telling_codes", f"The trial is blinded, but the codes give the arm away, by {how}."
