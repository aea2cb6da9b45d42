"""From the design form's fields to a design, or to a sentence beside each field that is wrong."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from pydantic import ValidationError

from app.console.design.fields import Fields, row_count, shape_of
from app.console.design.notation import (
    Unreadable,
    is_site_heading,
    read_amounts,
    read_cells,
    read_levels,
    read_names,
    read_number,
    read_numbers,
    read_pairs,
    read_pattern,
    read_setting,
    read_sites,
)
from app.console.forms import EMPTY, WHOLE_FORM, FieldErrors, on_a_page
from app.core.text import first_repeat, fold, quoted
from app.core.validation import Mistake, mistakes
from app.design.design import Design
from app.design.methods import METHODS
from app.design.methods.base import SITE, FormField
from app.design.slips import proposed_slots

# With these in place of what is still missing, the rest can be checked while the form is half filled in.
STAND_INS = {
    "id": "x",
    "sites": [{"code": "x"}],
    "arms": [{"code": "x1", "name": "x1"}, {"code": "x2", "name": "x2"}],
    "method": {"kind": "simple"},
    "slots_per_stratum": 1,
}
REFERRED_TO_BY = {
    "sites": ("caps", "exceptions", "randomizations"),
    "factors": ("caps", "exceptions", "randomizations"),
    "arms": ("exceptions", "randomizations", "method"),
    "method": ("exceptions",),
    "blinding": ("kits", "randomizations"),
    "mode": ("seed",),
}


def in_form_words(warning: str) -> str:
    """A warning with each method called as the form calls it."""
    for kind, method in METHODS.items():
        if "_" in kind:
            warning = warning.replace(kind, method.label.lower())
    return warning


def _given(**values: object) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in (None, "")}


class _Reader:
    """Blank rows and lines are passed over, so `places` keeps where in the form each item stood.

    `start` is how the names of a randomization's fields start. For the main one it is empty.
    """

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self.places: dict[str, list[int]] = {}
        self.errors: dict[str, str] = {}

    def text(self, name: str) -> str:
        return self.fields.get(name, "").strip()

    def number(self, name: str) -> object:
        return read_number(self.text(name))

    def read(self, name: str, notation: Callable[[str], Any], text: str | None = None) -> Any:
        try:
            return notation(self.text(name) if text is None else text)
        except Unreadable as error:
            self.errors.setdefault(name, str(error))
            return None

    def lines(self, name: str) -> list[str]:
        found = {at: line for at, line in enumerate(self.fields.get(name, "").split("\n")) if line.strip()}
        self.places[name] = list(found)
        return list(found.values())

    def rows(self, group: str) -> list[str]:
        """Each row that is not blank, as the start of its fields' names."""
        self.places[group] = [
            at
            for at in range(row_count(self.fields, group))
            if any(self.text(f"{group}-{at}-{column}") for column in shape_of(group)[0])
        ]
        return [f"{group}-{at}-" for at in self.places[group]]

    def add_by_line(
        self, name: str, items: list[dict[str, Any]], key: str, field: str, notation: Callable[[str], Any]
    ) -> None:
        """Give items a field, from lines that each have an item's `key`, a colon and the value."""
        by_key = {fold(item.get(key, "")): item for item in items}
        for line in self.lines(name):
            # A site's code has no colon, and neither has a number.
            named, colon, value = line.partition(":") if key == "code" else line.rpartition(":")
            item = by_key.get(fold(named))
            if not colon or item is None or field in item:
                what = "a site's code" if key == "code" else "a factor's name"
                self.errors.setdefault(
                    name, f"In {quoted(line)}, start with {what} and a colon. Each has one line."
                )
            else:
                item |= _given(**{field: self.read(name, notation, value.strip())})

    def document(self) -> dict[str, Any]:
        text = self.text
        main = self.randomization("")
        further = [self.further(row) for row in self.rows("randomizations")]
        is_drawn = text("kind") != "imported"
        return main | _given(
            id=text("id"),
            title=text("title"),
            mode=text("mode"),
            sites=self.sites(),
            conceal_ratio=bool(text("conceal_ratio")),
            same_arm_groups=bool(text("same_arm_groups")),
            participant_pattern=text("participant_pattern")
            and read_pattern(self.fields["participant_pattern"]),
            participant_example=text("participant_example"),
            target=read_number(re.sub(r"(?<=\d)[, ](?=\d{3}\b)", "", text("target"))),
            contacts=[
                _given(**{column: text(row + column) for column in shape_of("contacts")[0]})
                for row in self.rows("contacts")
            ],
            randomizations=further,
            closed_arms=self.closed_arms([main, *further]),
            release_approvals=self.number("release_approvals"),
            seed=text("seed") if is_drawn and text("mode") == "test" else None,
        )

    def sites(self) -> list[dict[str, Any]]:
        lines = self.lines("sites")
        if lines[1:] and is_site_heading(lines[0]):
            del lines[0], self.places["sites"][0]
        sites = [_given(**site) for site in read_sites(lines)]
        self.places["sites"] += self.places["sites"][-1:] * len(sites)  # One line can hold several.
        self.add_by_line("site_zones", sites, "code", "time_zone", str)
        sites = [_given(time_zone=self.text("time_zone")) | site for site in sites]
        self.add_by_line("site_levels", sites, "code", "levels", read_pairs)
        self.add_by_line("site_arms", sites, "code", "unavailable_arms", read_names)
        return sites

    def closed_arms(self, parts: list[dict[str, Any]]) -> dict[str, str]:
        still_open = {arm.get("code") for part in parts for arm in part["arms"]}
        known = self.read("known_arms", read_pairs) or {}
        return {code: name for code, name in known.items() if code not in still_open}

    def randomization(self, start: str) -> dict[str, Any]:
        text = self.text
        factors = [
            _given(name=text(f"{row}name"), levels=read_levels(self.fields.get(f"{row}levels", "")))
            for row in self.rows(f"{start}factors")
        ]
        self.add_by_line(f"{start}cuts", factors, "name", "cuts", read_numbers)
        self.add_by_line(f"{start}ranges", factors, "name", "range", read_numbers)
        episodes = _given(
            max=self.number(f"{start}episodes_max"), min_days=self.number(f"{start}episodes_min_days")
        )
        is_drawn = text(f"{start}kind") != "imported"
        return _given(
            blinding=text(f"{start}blinding"),
            arms=self.arms(start),
            factors=factors,
            stratify_by_site=bool(text(f"{start}stratify_by_site")),
            method=self.method(start),
            slots_per_stratum=self.number(f"{start}slots_per_stratum") if is_drawn else None,
            exceptions=[self.exception(row) for row in self.rows(f"{start}exceptions")],
            caps=[self.cap(start, line) for line in self.lines(f"{start}caps")],
            eligibility=[
                _given(name=text(f"{row}name"), text=text(f"{row}text"))
                for row in self.rows(f"{start}eligibility")
            ],
            kits=self.kits(start) if text(f"{start}kits") else None,
            episodes=episodes or None,
        )

    def kits(self, start: str) -> dict[str, Any]:
        visits = [
            _given(name=name, kits=read_number(", ".join(count)))
            for name, *count in map(read_cells, self.lines(f"{start}visits"))
        ]
        resupply = _given(floor=self.number(f"{start}floor"), order_after=self.number(f"{start}order_after"))
        return _given(
            reserve=self.number(f"{start}reserve"),
            do_not_dispense_days=self.number(f"{start}do_not_dispense_days"),
            visits=visits,
            resupply=resupply or None,
        )

    def further(self, start: str) -> dict[str, Any]:
        after = _given(
            randomization=self.text(f"{start}after_randomization"),
            min_days=self.number(f"{start}after_min_days"),
            max_days=self.number(f"{start}after_max_days"),
            arms=read_names(self.text(f"{start}after_arms")) or None,
            stratify_by_arm=bool(self.text(f"{start}after_stratify_by_arm")) or None,
        )
        return self.randomization(start) | _given(name=self.text(f"{start}name"), after=after or None)

    def arms(self, start: str) -> list[dict[str, Any]]:
        arms = [
            _given(
                code=self.text(f"{row}code"), name=self.text(f"{row}name"), ratio=self.number(f"{row}ratio")
            )
            for row in self.rows(f"{start}arms")
        ]
        by_code = {fold(arm.get("code", "")): arm for arm in arms}
        closed = set(map(fold, self.read("known_arms", read_pairs) or {}))
        for code in read_names(self.text(f"{start}optional_arms")):
            if fold(code) in by_code:
                by_code[fold(code)]["optional"] = True
            elif fold(code) not in closed:
                self.errors.setdefault(f"{start}optional_arms", f"No arm has the code {quoted(code)}.")
        return arms

    def exception(self, row: str) -> dict[str, Any]:
        return _given(
            sites=read_names(self.text(f"{row}sites")) or None,
            stratum=self.read(f"{row}stratum", read_pairs) or None,
            ratio=self.read(f"{row}ratio", read_amounts) or None,
            method=self.method(row) if self.text(f"{row}kind") else None,
        )

    def method(self, start: str) -> dict[str, Any]:
        """The form hides the settings of other methods, so they are not read."""
        if (kind := self.text(f"{start}kind")) not in METHODS:
            self.errors[f"{start}kind"] = "Choose one."
            return _given(kind=kind)
        return _given(
            kind=kind, **{field.name: self.setting(start, field) for field in METHODS[kind].form_fields}
        )

    def setting(self, start: str, field: FormField) -> object:
        if start or field.holds != "weights":
            return self.read(f"{start}{field.name}", partial(read_setting, field.holds))
        weights = {self.text(f"{row}name"): self.text(f"{row}weight") for row in self.rows("factors")}
        if self.text("stratify_by_site"):
            weights[SITE] = self.text("site_weight")
        return {name: read_number(weight) for name, weight in weights.items() if name and weight} or None

    def cap(self, start: str, line: str) -> dict[str, Any]:
        cells = read_cells(line)
        names = cells[2::2]
        levels = cells[3::2]
        if len(names) != len(levels) or first_repeat(names):
            self.errors.setdefault(
                f"{start}caps", f"In {quoted(line)}, name each factor once, and then its level."
            )
        stratum = dict(zip(names, levels, strict=False)) or None
        return _given(limit=read_number(cells[0]), site="".join(cells[1:2]), stratum=stratum)

    def placed(self, mistake: Mistake, start: str = "") -> tuple[str, str]:
        """The form's field that a mistake belongs to, and its sentence."""
        sentence = on_a_page(mistake)
        match mistake.path:
            case ():
                return f"{start}name" if start else WHOLE_FORM, sentence
            case ("arms",) if mistake.code == "too_few" and sentence != EMPTY:
                return f"{start}arms", "Give at least two arms."
            case ("sites", int(), "levels" | "unavailable_arms" as field, *_):
                return "site_levels" if field == "levels" else "site_arms", sentence
            case ("sites", int(at), "time_zone"):
                typed = self.document()["sites"][at]["time_zone"]
                return "time_zone" if typed == self.text("time_zone") else "site_zones", sentence
            case ("factors", int(), "cuts" | "range" as field, *_):
                return f"{start}{'cuts' if field == 'cuts' else 'ranges'}", sentence
            case (("sites" | "caps") as name, int(at), part, *_):
                return (
                    f"{start}{name}",
                    f"Line {self.places[f'{start}{name}'][at] + 1}, the {part}: {sentence}",
                )
            case (("randomizations" | "exceptions") as group, int(at), *inside):
                row = f"{start}{group}-{self.places[f'{start}{group}'][at]}-"
                if group == "exceptions" and inside[:1] != ["method"]:
                    return f"{row}{inside[0] if inside else 'sites'}", sentence
                return self.placed(replace(mistake, path=tuple(inside)), row)
            case (("arms" | "factors" | "eligibility" | "contacts") as group, int(at), column, *_):
                return f"{start}{group}-{self.places[f'{start}{group}'][at]}-{column}", sentence
            case ("method", "weights") if not start:
                return "factors", sentence
            case ("method", "weights", weighed, *_) if not start:
                rows = (row for row in self.rows("factors") if self.text(f"{row}name") == weighed)
                return next(rows, "site_") + "weight", sentence
            case ("kits", "resupply", name):
                return f"{start}{name}", sentence
            case ("method" | "kits", name, *_):
                return f"{start}{name}", sentence
            case ("method",):
                return f"{start}kind", sentence
            case (("episodes" | "after") as group, name, *_):
                return f"{start}{group}_{name}", sentence
            case ("after",):
                return f"{start}after_arms", sentence
        return f"{start}{mistake.path[0]}", sentence

    def validate(self, document: dict[str, Any]) -> Design | None:
        """Note every mistake.

        A check that spans fields waits for those, so it is tried again without them.
        """
        wrong: set[str] = set()
        while True:
            try:
                design = Design.model_validate(_mended(document, wrong))
            except ValidationError as invalid:
                found = self._note(invalid, ignoring=wrong)
                if not found - wrong:
                    return None
                wrong |= found
            else:
                return None if wrong else design

    def _note(self, invalid: ValidationError, ignoring: set[str]) -> set[str]:
        """Returns the names of the design's fields that are wrong."""
        errors = invalid.errors()
        left_empty = {error["loc"] for error in errors if error.get("input") == []}
        found = set()
        for mistake in mistakes(errors):
            name = str(mistake.path[0]) if mistake.path else ""
            if mistake.found_at in left_empty:
                mistake = replace(mistake, code="required")
            if name not in ignoring:
                self.errors.setdefault(*self.placed(mistake))
            found.add(name)
        return found


def _mended(document: dict[str, Any], wrong: set[str]) -> dict[str, Any]:
    """With a stand-in for each field that is wrong, and without what refers to one."""
    gone = wrong.union(*(REFERRED_TO_BY.get(name, ()) for name in wrong))
    mended = {name: value for name, value in document.items() if name not in gone}
    mended |= {name: value for name, value in STAND_INS.items() if name in gone}
    if gone & {"factors", "arms"}:
        mended["sites"] = [site | {"levels": {}, "unavailable_arms": []} for site in mended["sites"]]
    if "factors" in gone:
        mended["method"] = {name: value for name, value in mended["method"].items() if name != "weights"}
    if "method" in gone:
        mended.setdefault("slots_per_stratum", 1)
    elif document["method"].get("kind") == "imported":
        mended.pop("slots_per_stratum", None)
    return mended


def read_design(fields: Fields) -> Design:
    """Slots that are left empty are proposed from the number of participants."""
    reader = _Reader(fields)
    document = reader.document()
    needs_slots = "slots_per_stratum" not in document and document["method"].get("kind") != "imported"
    proposes = needs_slots and "target" in document
    design = reader.validate(document | {"slots_per_stratum": 1} if proposes else document)
    if design and design.target and proposes:
        design = reader.validate(document | {"slots_per_stratum": proposed_slots(design, design.target)})
    if design is None or reader.errors:
        raise FieldErrors(reader.errors)
    return design
