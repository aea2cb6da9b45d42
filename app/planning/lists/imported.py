"""A whole uploaded list, checked, and the report that its author gets in place of the list."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import BaseModel, Field

from app.core.errors import UnusableInput
from app.core.text import fold, is_one_line, quoted
from app.design.arm_leaks import how_codes_tell
from app.design.design import Design
from app.design.elements import Arm, Stratum
from app.design.methods.imported import MAX_OWN_CODE
from app.planning.lists.allocations import (
    CODE_NAMES,
    ColumnChoice,
    Slot,
    design_columns,
    read_slots,
)
from app.planning.lists.order import number_in
from app.planning.lists.review import Doubt, Review, Unread
from app.tabular.header import plain
from app.tabular.reading import HIDDEN, ReadOptions, read_table
from app.tabular.table import MANGLED_CODE, is_mangled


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
    taken: str = Field("", description="The number of rows, and the headings that were used.")
    ignored: list[str]
    warnings: list[str]
    warning_kinds: list[str] = Field(
        default_factory=list,
        description="Any of: not_random, out_of_order, block_ratio, block_size, stratum_ratio, "
        "empty_stratum, pooled, hidden, telling_codes.",
    )


class OwnCode(NamedTuple):
    """A list's own code, folded. It must be unique at its site, or everywhere if sites share their lists."""

    site: str | None
    code: str


@dataclass
class ImportedList:
    """Arms and own codes by place, in the order of their use."""

    design: Design
    arms: dict[str, list[Arm]] = field(default_factory=lambda: defaultdict(list))
    codes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    row_of_code: dict[OwnCode, int] = field(default_factory=dict)
    taken: str = ""
    ignored: list[str] = field(default_factory=list)
    warnings: list[Doubt] = field(default_factory=list)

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
    review = Review(design, table, options)
    unread = Unread(design, table)
    with table.explaining_row_numbers():
        slots = read_slots(design, table)
        for slot in _in_order(slots, table.index["order"]) if "order" in table.index else slots:
            name = slot.place.name
            found.arms[name].append(slot.arm)
            if slot.code is not None:
                found.codes[name].append(_own_code(slot, slot.code, found.row_of_code))
            review.see(slot)
            unread.see(slot)
    if not found.arms:
        raise UnusableInput("The file has no rows of data below its header.")
    found.warnings = [*review.doubts(), *unread.doubts(), *_telling_codes(found)]
    found.warnings += [Doubt("hidden", said) for said in table.ignored if HIDDEN in said]
    found.taken = table.taken
    found.ignored = table.left_out(
        "Block and sequence numbers among them were only checked." if review.has_blocks else ""
    )
    codes = [heading for heading in unread.filled if plain(heading) in map(plain, CODE_NAMES)]
    if codes and choice.code is None:
        found.ignored.append(
            f"The column {quoted(codes[0])} may hold codes. "
            f"To keep them, name it with {options.name('code_column')}."
        )
    return found


def _telling_codes(found: ImportedList) -> Iterator[Doubt]:
    if found.codes and found.design.blinding == "blinded":
        codes = [code for name in found.arms for code in found.codes[name]]
        if how := how_codes_tell(codes, [arm for arms in found.arms.values() for arm in arms]):
            yield Doubt("telling_codes", f"The trial is blinded, but the codes give the arm away, by {how}.")


def _in_order(slots: Iterable[Slot], at: int) -> list[Slot]:
    """By the whole numbers in this column, which must differ within a stratum."""
    numbered: dict[tuple[int, str], Slot] = {}
    for slot in slots:
        if (number := number_in(slot.row.cells[at])) is None:
            raise UnusableInput(f"Row {slot.row.number}: its place in the order is not a whole number.")
        if (other := numbered.setdefault((number, slot.place.name), slot)) is not slot:
            raise UnusableInput(
                f"Row {slot.row.number}: row {other.row.number} has the same stratum and place in the order. "
                "Where it takes two columns to give the order, sort the file by them."
            )
    return [numbered[key] for key in sorted(numbered)]


def _own_code(slot: Slot, code: str, row_of_code: dict[OwnCode, int]) -> str:
    number = slot.row.number
    if not fold(code) or not is_one_line(code) or len(code.encode()) > MAX_OWN_CODE:
        raise UnusableInput(
            f"Row {number}: the code is empty, or is not one line of up to {MAX_OWN_CODE} bytes."
        )
    if is_mangled(code):
        raise UnusableInput(f"Row {number}: the {MANGLED_CODE}")
    if (first := row_of_code.setdefault(OwnCode(slot.place.site, fold(code)), number)) != number:
        raise UnusableInput(f"Row {number}: its code is used in row {first} too.")
    return code


def report(found: ImportedList, more_warnings: Iterable[str] = ()) -> ListReport:
    design, strata = found.design, []
    for place in design.places():
        held = Counter(arm.code for arm in found.arms.get(place.name, []))
        arms = {arm.code: held[arm.code] for arm in design.arms}
        strata.append(StratumReport(list=place.name, **place._asdict(), slots=held.total(), arms=arms))
    return ListReport(
        slots=sum(stratum.slots for stratum in strata),
        arms={arm.code: sum(stratum.arms[arm.code] for stratum in strata) for arm in design.arms},
        strata=strata,
        taken=found.taken,
        ignored=found.ignored,
        warnings=[*more_warnings, *(doubt.sentence for doubt in found.warnings)],
        warning_kinds=list(dict.fromkeys(doubt.kind for doubt in found.warnings)),
    )
