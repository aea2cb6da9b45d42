"""From the design form's fields to a design, or to a sentence beside each field that is wrong."""

import csv
import re
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from app.console.design.fields import ROWS, Fields, row_count
from app.console.forms import EMPTY, WHOLE_FORM, FieldErrors, on_a_page
from app.core.text import first_repeat, quoted
from app.core.validation import Mistake, mistakes
from app.design.design import Design
from app.design.methods import METHODS
from app.design.methods.base import SITE, FormField

# With these in place of what is still missing, the rest can be checked while the form is half filled in.
STAND_INS = {"id": "x", "title": None, "sites": [{"code": "x"}], "slots_per_stratum": 1}


def in_form_words(warning: str) -> str:
    """A warning with each method called as the form calls it."""
    for kind, method in METHODS.items():
        if "_" in kind:
            warning = warning.replace(kind, method.label.lower())
    return warning


def _number(text: str) -> int | float | str | None:
    """What is no number stays text, for the design to refuse."""
    if re.fullmatch(r"-?[0-9]{1,15}", text):
        return int(text)
    if re.fullmatch(r"-?[0-9]{0,20}\.?[0-9]{1,30}(e[-+]?[0-9]{1,3})?", text):
        return float(text)
    return text or None


def _given(**values: object) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in (None, "")}


class _Reader:
    """Blank rows and lines are passed over, so `places` keeps where in the form each item stood."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self.places: dict[str, list[int]] = {}
        self.errors: dict[str, str] = {}

    def text(self, name: str) -> str:
        return self.fields.get(name, "").strip()

    def lines(self, name: str) -> list[str]:
        found = {at: line for at, line in enumerate(self.fields.get(name, "").split("\n")) if line.strip()}
        self.places[name] = list(found)
        return list(found.values())

    def rows(self, group: str) -> list[str]:
        """Each row that is not blank, as the start of its fields' names."""
        self.places[group] = [
            at
            for at in range(row_count(self.fields, group))
            if any(self.text(f"{group}-{at}-{column}") for column in ROWS[group][0][:2])
        ]
        return [f"{group}-{at}-" for at in self.places[group]]

    def document(self) -> dict[str, Any]:
        text, drawn = self.text, self.text("kind") != "imported"
        sites = (line.replace("\t", ",", "," not in line).partition(",") for line in self.lines("sites"))
        return _given(
            id=text("id"),
            title=text("title"),
            mode=text("mode"),
            blinding=text("blinding"),
            arms=[
                _given(code=text(f"{row}code"), name=text(f"{row}name"), ratio=_number(text(f"{row}ratio")))
                for row in self.rows("arms")
            ],
            sites=[_given(code=code, name=name.strip()) for code, _, name in sites],
            factors=[
                _given(name=text(f"{row}name"), levels=self.lines(f"{row}levels"))
                for row in self.rows("factors")
            ],
            stratify_by_site=bool(text("stratify_by_site")),
            conceal_ratio=bool(text("conceal_ratio")),
            method=self.method(),
            slots_per_stratum=_number(text("slots_per_stratum")) if drawn else None,
            caps=[self.cap(line) for line in self.lines("caps")],
            eligibility=[
                _given(name=text(f"{row}name"), text=text(f"{row}text")) for row in self.rows("eligibility")
            ],
            participant_pattern=text("participant_pattern") and self.fields["participant_pattern"],
            kits=_given(reserve=_number(text("reserve"))) if text("kits") else None,
            release_approvals=_number(text("release_approvals")),
            seed=text("seed") if drawn and text("mode") == "test" else None,
        )

    def method(self) -> dict[str, Any]:
        """The form hides the settings of other methods, so they are not read."""
        if (kind := self.text("kind")) not in METHODS:
            self.errors["kind"] = "Choose one."
            return _given(kind=kind)
        return _given(kind=kind, **{field.name: self.setting(field) for field in METHODS[kind].form_fields})

    def setting(self, field: FormField) -> object:
        if field.holds == "numbers":
            return [_number(number) for number in re.findall(r"[^\s,;]+", self.text(field.name))]
        if field.holds != "weights":
            return _number(self.text(field.name))
        weights = {self.text(f"{row}name"): self.text(f"{row}weight") for row in self.rows("factors")}
        if self.text("stratify_by_site"):
            weights[SITE] = self.text("site_weight")
        return {name: _number(weight) for name, weight in weights.items() if name and weight} or None

    def cap(self, line: str) -> dict[str, Any]:
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))]
        except csv.Error:
            cells = [line]
        names, levels = cells[2::2], cells[3::2]
        if len(names) != len(levels) or first_repeat(names):
            self.errors.setdefault("caps", f"In {quoted(line)}, name each factor once, and then its level.")
        stratum = dict(zip(names, levels, strict=False)) or None
        return _given(limit=_number(cells[0]), site="".join(cells[1:2]), stratum=stratum)

    def placed(self, mistake: Mistake) -> tuple[str, str]:
        """The form's field that a mistake belongs to, and its sentence."""
        sentence = on_a_page(mistake)
        match mistake.path:
            case ():
                return WHOLE_FORM, sentence
            case ("arms",) if mistake.code == "too_few" and sentence != EMPTY:
                return "arms", "Give at least two arms."
            case (("sites" | "caps") as name, int(at), part, *_):
                return str(name), f"Line {self.places[str(name)][at] + 1}, the {part}: {sentence}"
            case (str(group), int(at), column, *_):
                return f"{group}-{self.places[group][at]}-{column}", sentence
            case ("method", "weights"):
                return "factors", sentence
            case ("method", "weights", weighed, *_):
                rows = (row for row in self.rows("factors") if self.text(f"{row}name") == weighed)
                return next(rows, "site_") + "weight", sentence
            case ("method" | "kits", name, *_):
                return str(name), sentence
            case ("method",):
                return "kind", sentence
        return str(mistake.path[0]), sentence

    def validate(self, document: dict[str, Any]) -> Design | None:
        try:
            return Design.model_validate(document)
        except ValidationError as invalid:
            errors = invalid.errors()
        left_empty = {error["loc"] for error in errors if error.get("input") == []}
        for mistake in mistakes(errors):
            if mistake.found_at in left_empty:
                mistake = replace(mistake, code="required")
            self.errors.setdefault(*self.placed(mistake))
        return None


def read_design(fields: Fields) -> Design:
    reader = _Reader(fields)
    document = reader.document()
    design = reader.validate(document)
    if stand_ins := {name: value for name, value in STAND_INS.items() if name in reader.errors}:
        if document["method"].get("kind") != "imported":
            stand_ins.setdefault("slots_per_stratum", document.get("slots_per_stratum", 1))
        reader.validate(document | stand_ins | ({"caps": []} if "sites" in stand_ins else {}))
    if design is None or reader.errors:
        raise FieldErrors(reader.errors)
    return design
