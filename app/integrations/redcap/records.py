"""REDCap's records, and what one says in the design's words. No message here quotes a value."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from pydantic import TypeAdapter, ValidationError

from app.core.errors import InvalidStratum, RedcapUnavailable, UnknownSite
from app.core.text import fold
from app.core.validation import Line100
from app.design.design import Design
from app.design.elements import Stratum
from app.enrollment.models import EnrollmentRequest
from app.integrations.outbound import SECONDS
from app.integrations.redcap.api import Api, Item
from app.integrations.redcap.mapping import EVENT, GROUP, Cell, Coded, Resolved

WHOLE_EXPORT_SECONDS = 60

_line: TypeAdapter[str] = TypeAdapter(Line100)


class Incomplete(Exception):
    """Why a record cannot be acted on yet."""


def is_id(text: str) -> bool:
    try:
        return _line.validate_python(text) == text
    except ValidationError:
        return False


@dataclass(frozen=True)
class Record:
    id: str
    mapping: Resolved
    rows: dict[str | None, Item]  # by event, which is None in a classic project
    repeated: frozenset[str] = frozenset()  # the fields that have a value in a repeating form or event

    def value(self, cell: Cell) -> str:
        # Limited rights drop a field silently, and that must not look like an empty one.
        if any(cell.field not in row for row in self.rows.values()):
            raise Incomplete(hidden(cell.field))
        if cell.field in self.repeated and not self.rows.get(cell.event, {}).get(cell.field):
            raise Incomplete(repeats(cell.field))
        return self.rows.get(cell.event, {}).get(cell.field, "").strip()

    def unmet(self) -> str | None:
        """The first condition for being ready that does not hold."""
        for condition in self.mapping.conditions:
            if self.value(condition) != condition.value:
                return f"The record is not ready: {condition.field} is not {condition.value}."
        return None

    def site(self, design: Design) -> str:
        if self.mapping.event not in self.rows:
            raise Incomplete(f"The record has nothing in the event {self.mapping.event}.")
        if self.mapping.site:
            return self._meaning(self.mapping.site, design.site, "site")
        if len(design.sites) > 1:
            raise Incomplete("The trial has more than one site now. Connect again.")
        return design.sites[0].code

    def stratum(self, design: Design) -> Stratum:
        return {
            name: self._meaning(cell, design.factor(name).level, f"level of {name}")
            for name, cell in self.mapping.factors.items()
        }

    def request(self, design: Design) -> EnrollmentRequest:
        answers = {name: self._filled(cell) == cell.value for name, cell in self.mapping.eligibility.items()}
        return EnrollmentRequest(
            participant=self.id,
            site=self.site(design),
            stratum=dict(self.stratum(design)),
            eligibility=answers,
            randomization=self.mapping.randomization,
            episode=1,
            excluded_arms=self.excluded_arms(),
            same_as=None,
            on_behalf_of=None,
        )

    def excluded_arms(self) -> list[str]:
        return [arm for arm, cell in self.mapping.excluded_arms.items() if self._filled(cell) == cell.value]

    def _filled(self, cell: Cell) -> str:
        if value := self.value(cell):
            return value
        raise Incomplete(f"The field {cell.field} is empty.")

    def _meaning(self, cell: Coded, spelled: Callable[[str], str], what: str) -> str:
        value = self._filled(cell)
        try:
            return spelled(cell.choices.get(value, "") if cell.choices else value)
        except (UnknownSite, InvalidStratum):
            raise Incomplete(f"The value of {cell.field} is matched to no {what}.") from None


def hidden(field: str) -> str:
    if field == GROUP:
        return "REDCap leaves the data access group out. The token's user must belong to no group."
    return f"REDCap leaves the field {field} out. Give the token's user full export rights to its form."


def repeats(field: str) -> str:
    return f"The field {field} lies in a repeating form or event, so it has no single value."


def hashed(mapping: Resolved) -> str:
    return (
        "REDCap does not find a record by the id that it exports, so the ids are hashed. "
        f"Give the token's user full export rights to the form of {mapping.id_field}."
    )


async def read_record(api: Api, mapping: Resolved, name: str) -> Record | None:
    found = await read_records(api, mapping, name)
    if found and fold(name) not in map(fold, found):
        raise RedcapUnavailable(hashed(mapping))
    return found.get(name)


async def reads_back(api: Api, mapping: Resolved, records: Iterable[str]) -> bool:
    """Whether one of these exported ids finds its record. Two are tried, since one may just have gone."""
    for name in itertools.islice(records, 2):
        if name in await read_records(api, mapping, name):
            return True
    return False


async def read_records(api: Api, mapping: Resolved, only: str | None = None) -> dict[str, Record]:
    """Asks for the mapped fields alone, so no other study data reaches the service."""
    fields = dict.fromkeys([mapping.id_field, *(c.variable for c in mapping.cells if c.field != GROUP)])
    events = dict.fromkeys(e for e in (mapping.event, *(cell.event for cell in mapping.cells)) if e)
    form = {"type": "flat", "rawOrLabel": "raw", "exportDataAccessGroups": "true"}
    form |= {f"fields[{n}]": name for n, name in enumerate(fields)}
    form |= {f"events[{n}]": name for n, name in enumerate(events)}
    form |= {"records[0]": only} if only else {}
    found: dict[str, dict[str | None, Item]] = defaultdict(dict)
    repeated: dict[str, set[str]] = defaultdict(set)
    for row in await api.export("record", form, SECONDS if only else WHOLE_EXPORT_SECONDS):
        if mapping.id_field not in row:
            raise RedcapUnavailable(hidden(mapping.id_field))
        name = row[mapping.id_field]
        rows = found[name]
        if row.get("redcap_repeat_instance"):
            repeated[name].update(_filled_in(row, mapping))
        else:
            rows[row.get(EVENT)] = row
    return {name: Record(name, mapping, rows, frozenset(repeated[name])) for name, rows in found.items()}


def _filled_in(row: Item, mapping: Resolved) -> Iterator[str]:
    """The mapped fields that someone entered in this row. Unticked boxes and untouched forms export as 0."""
    for cell in mapping.cells:
        is_of_row = cell.field not in (GROUP, mapping.id_field) and cell.event == row.get(EVENT)
        unentered = ("", "0") if "___" in cell.field or cell.field.endswith("_complete") else ("",)
        if is_of_row and row.get(cell.field, "") not in unentered:
            yield cell.field
