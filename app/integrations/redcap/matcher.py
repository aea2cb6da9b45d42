"""Holds a mapping against a data dictionary and a design, and names everything that does not match."""

from collections.abc import Collection, Iterable
from typing import TypeVar

from pydantic import ValidationError
from pydantic_core import to_jsonable_python

from app.core.text import fold, listed, quoted
from app.core.validation import explain
from app.design.design import Part
from app.design.elements import Arm
from app.integrations.redcap.dictionary import Dictionary, Variable
from app.integrations.redcap.mapping import GROUP, Answer, Cell, Coded, Mapping, Resolved, Written

AnyCell = TypeVar("AnyCell", bound=Cell)

FIELD_KINDS = {"arm": ("text", "radio", "dropdown"), "receipt": ("text", "notes")}


def site_cell(mapping: Mapping, design: Part) -> Coded | None:
    return mapping.site or (Coded.model_validate(GROUP) if len(design.sites) > 1 else None)


def fixed_everywhere(design: Part) -> set[str]:
    """The factors that need no field, since every site has its level."""
    return set.intersection(*(set(design.fixed_levels(site)) for site in design.sites_by_code))


def _names(pairs: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """From each code, and each name that is no code, to the code."""
    pairs = list(pairs)
    return {fold(name): code for code, name in pairs if name} | {fold(code): code for code, _ in pairs}


class Matching:
    """`resolved` is None where there are `problems`."""

    def __init__(
        self, mapping: Mapping, dictionary: Dictionary, design: Part, all_arms: Iterable[Arm] = ()
    ) -> None:
        self._dictionary = dictionary
        self._design = design
        self._all_arms = all_arms
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.meanings: dict[str, dict[str, str]] = {}  # by field, of the codes that were matched
        self._check_project(mapping)
        self._event = mapping.event
        if f"{mapping.form}_complete" in dictionary.variables:
            self._event = self._event_of(mapping.form, mapping.event, f"The form {mapping.form}")
        else:
            self.problems.append(f"The project has no form {mapping.form}.")
        site, sites = site_cell(mapping, design), _names((each.code, each.name) for each in design.sites)
        factors = self._paired(
            "factor",
            mapping.factors,
            [factor.name for factor in design.own_factors],
            fixed_everywhere(design),
        )
        optional = [arm.code for arm in design.arms if arm.optional]
        excluded = self._paired("optional arm", mapping.excluded_arms, optional, optional)
        criteria = self._paired("criterion", mapping.eligibility, [each.name for each in design.eligibility])
        if design.kits and "kit" not in mapping.write:
            self.problems.append("The trial has kits, so `write` needs a field for `kit`.")
        filled = {
            "randomization": design.name,
            "id_field": dictionary.id_field,
            "event": self._event,
            "when": tuple(map(self._answer, mapping.when)),
            "site": site and self._coded(site, sites, "site", self.warnings),
            "factors": {
                name: self._coded(
                    cell, design.factor(name).by_folded_level, f"level of {name}", self.warnings
                )
                for name, cell in factors.items()
            },
            "eligibility": {name: self._answer(cell) for name, cell in criteria.items()},
            "excluded_arms": {code: self._answer(cell) for code, cell in excluded.items()},
            "write": {what: self._target(what, cell) for what, cell in mapping.write.items()},
        }
        self.resolved: Resolved | None = None
        try:
            self.resolved = (
                None if self.problems else Resolved.model_validate(to_jsonable_python(dict(mapping) | filled))
            )
        except ValidationError as error:
            self.problems.append(f"The project's names or codes cannot be used. {explain(error.errors())}")

    def _check_project(self, mapping: Mapping) -> None:
        project = self._dictionary.project
        if (found := project.get("project_id")) != str(mapping.project_id):
            self.problems.append(f"The token is for the project {quoted(found)}, not {mapping.project_id}.")
        if (self._design.mode, project.get("in_production")) == ("live", "0"):
            self.warnings.append("The project is in development, and a practice record uses a real envelope.")
        if (self._design.mode, project.get("in_production")) == ("test", "1"):
            self.warnings.append("The project is in production, and this trial is only a test.")
        if project.get("record_autonumbering_enabled") == "1":
            self.warnings.append(
                "The project uses auto-numbering, so if its newest record is deleted or renamed, the next "
                "person gets the same id. That record is then a conflict until someone settles it."
            )
        if self._dictionary.repeating is None:
            self.warnings.append(
                "Which forms repeat cannot be checked without the right Project Setup/Design. "
                "Make sure that no mapped field lies in a repeating form or event."
            )

    def _paired(
        self, what: str, given: dict[str, AnyCell], names: list[str], may_lack: Collection[str] = ()
    ) -> dict[str, AnyCell]:
        known, paired = {fold(name): name for name in names}, {}
        for name, cell in given.items():
            if fold(name) in known:
                paired[known.pop(fold(name))] = cell
            else:
                self.problems.append(f"The trial has no {what} {quoted(name)}, or it is given twice.")
        self.problems += [
            f"The {what} {name} has no field." for name in known.values() if name not in may_lack
        ]
        return paired

    def _event_of(self, form: str, given: str | None, subject: str) -> str | None:
        dictionary, events = self._dictionary, self._dictionary.events.get(form, [])
        event = given or (events[0] if len(events) == 1 else self._event)
        if not dictionary.is_longitudinal:
            event = None
            if given:
                self.problems.append(f"{subject} is given an event, and the project has none.")
        elif event not in events:
            self.problems.append(f"{subject} needs an `event`, out of: {listed(events) or 'none'}.")
        elif dictionary.arms[event] != dictionary.arms.get(self._event or "", dictionary.arms[event]):
            # A write there would create the record in that arm.
            self.problems.append(f"{subject} lies in another of the project's arms than {self._event}.")
        if (dictionary.repeating or set()) & {(event or "", form), (event or "", "")}:
            self.problems.append(f"{subject} lies in a repeating form or event, so it has no single value.")
        return event

    def _placed(self, cell: AnyCell) -> tuple[AnyCell, Variable | None]:
        if cell.field == GROUP:
            if not self._dictionary.groups:
                self.problems.append("The project has no data access groups. Give `site` a field.")
            group = Variable("", "group", self._dictionary.groups)
            return cell.model_copy(update={"event": self._event}), group
        if (variable := self._dictionary.variables.get(cell.field)) is None:
            boxes = [name for name in self._dictionary.variables if name.startswith(f"{cell.field}___")]
            advice = f" Name one of its boxes: {listed(boxes)}." if boxes else ""
            self.problems.append(f"The project has no field {cell.field}.{advice}")
            return cell, None
        event = self._event_of(variable.form, cell.event, f"The field {cell.field}")
        return cell.model_copy(update={"event": event}), variable

    def _answer(self, given: Answer) -> Answer:
        cell, variable = self._placed(given)
        if variable and variable.choices and cell.value not in variable.choices:
            self.problems.append(f"The field {cell.field} has no choice with the code {quoted(cell.value)}.")
        return cell

    def _coded(self, given: Coded, known: dict[str, str], what: str, unused: list[str]) -> Coded:
        cell, variable = self._placed(given)
        offered = variable.choices if variable else {}
        kind, where = ("group", "") if cell.field == GROUP else ("choice", f" of {cell.field}")
        choices = {}
        for code, label in (dict.fromkeys(cell.choices, "") | offered).items():
            subject = f"The {kind} {quoted(code)}{f' ({quoted(label)})' if label else ''}{where}"
            words = [cell.choices[code]] if code in cell.choices else [code, label]
            meanings = {known[fold(word)] for word in words if fold(word) in known}
            if offered and code not in offered:
                self.problems.append(f"{subject} is not in the project.")
            elif len(meanings) == 1 or words == [""]:
                choices[code] = next(iter(meanings), "")
                if choices[code] and known.get(fold(label), choices[code]) != choices[code]:
                    self.warnings.append(f"{subject} is given as {choices[code]}, against its label.")
            else:
                count = "more than one" if meanings else "no"
                self.problems.append(f"{subject} matches {count} {what}. Say what it is in `choices`.")
        if offered or cell.choices:
            lacking = [name for name in dict.fromkeys(known.values()) if name not in choices.values()]
            unused += [f"No {kind}{where} stands for {name} ({what})." for name in lacking]
        self.meanings[cell.field] = choices
        return cell.model_copy(update={"choices": choices})

    def _target(self, what: Written, given: Coded) -> Coded:
        variable, design = self._dictionary.variables.get(given.field), self._design
        if what == "arm" and design.blinding != "open":
            self.problems.append("The trial is blinded, so no arm is written. Take `arm` out of `write`.")
        if what == "kit" and not design.kits:
            self.problems.append("The trial has no kits. Take `kit` out of `write`.")
        kinds = FIELD_KINDS.get(what, ("text",))
        if variable and variable.is_calculated:
            self.problems.append(
                f"The field {given.field} is calculated, so REDCap would drop what is written to it."
            )
            return given
        unfit = variable and (variable.kind not in kinds or variable.validation)
        if given.field in (self._dictionary.id_field, GROUP) or unfit:
            self.problems.append(
                f"The field {given.field} cannot take the {what}. "
                f"Use a {' or '.join(kinds)} field of its own, with no validation."
            )
            return given
        if what != "arm":
            return self._placed(given)[0]
        # A closed arm may keep its choice, but needs none.
        known = _names((arm.code, arm.name) for arm in (*self._all_arms, *design.arms))
        cell = self._coded(given, known, "arm", [])
        lacking = [arm.code for arm in design.arms if cell.choices and arm.code not in cell.choices.values()]
        self.problems += [f"No choice of {cell.field} stands for {code} (arm)." for code in lacking]
        return cell
