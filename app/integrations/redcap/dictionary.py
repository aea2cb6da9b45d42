"""What a REDCap project says about itself."""

import html
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from app.core.errors import RedcapUnavailable
from app.integrations.redcap.api import Api, Denied, Item

FIXED_CHOICES = {"yesno": {"1": "Yes", "0": "No"}, "truefalse": {"1": "True", "0": "False"}}
FORM_STATUS = {"0": "Incomplete", "1": "Unverified", "2": "Complete"}

_BREAK = re.compile(r"</?(br|p|div|li)\b[^<>]*>", re.IGNORECASE)
_TAG = re.compile(r"</?[a-z][^<>]*>", re.IGNORECASE)
_CALCULATED = re.compile(r"@CALC(TEXT|DATE)", re.IGNORECASE)


@dataclass(frozen=True)
class Variable:
    form: str
    kind: str
    choices: dict[str, str]  # raw code to label; empty for free text
    validation: str = ""
    is_calculated: bool = False
    box_label: str = ""  # of one box of a checkbox field

    @property
    def labels(self) -> dict[str, str]:
        """What each raw value says to someone who fills in the form."""
        return {"1": self.box_label} if self.box_label else self.choices


@dataclass(frozen=True)
class Dictionary:
    project: Item
    id_field: str
    variables: dict[str, Variable]  # by their names in an export
    events: dict[str, list[str]]  # by form; empty in a classic project
    arms: dict[str, str]  # by event. These are REDCap's own arms, which hold events
    # Event and form, either of which may be "". None where the token may not ask.
    repeating: set[tuple[str, str]] | None
    groups: dict[str, str]

    @property
    def is_longitudinal(self) -> bool:
        return self.project.get("is_longitudinal") == "1"


async def read_dictionary(api: Api, *, with_groups: bool) -> Dictionary:
    project = await api.project()
    variables = await read_variables(api)
    designated = await api.export("formEventMapping") if project.get("is_longitudinal") == "1" else []
    with _as_expected():
        events = defaultdict(list)
        for row in designated:
            events[row["form"]].append(row["unique_event_name"])
        return Dictionary(
            project=project,
            id_field=next(name for name, variable in variables.items() if variable.kind != "status"),
            variables=variables,
            events=dict(events),
            arms={row["unique_event_name"]: row["arm_num"] for row in designated},
            repeating=await _read_repeating(api, project),
            groups=await read_groups(api) if with_groups else {},
        )


async def read_variables(api: Api) -> dict[str, Variable]:
    with _as_expected():
        first, *others = await api.export("metadata")
        return {name: variable for row in (first, *others) for name, variable in _variables(row).items()}


async def read_groups(api: Api) -> dict[str, str]:
    """Their labels, by their unique names."""
    with _as_expected():
        groups = await api.export("dag")
        return {row["unique_group_name"]: as_shown(row["data_access_group_name"]) for row in groups}


async def _read_repeating(api: Api, project: Item) -> set[tuple[str, str]] | None:
    """It takes the right to design the project, which the connector should not need."""
    if project.get("has_repeating_instruments_or_events") != "1":
        return set()
    try:
        rows = await api.export("repeatingFormsEvents")
    except Denied:
        return None
    return {(row.get("event_name", ""), row["form_name"]) for row in rows}


@contextmanager
def _as_expected() -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError):
        raise RedcapUnavailable("The reply was not a REDCap data dictionary.") from None


def _variables(row: Item) -> dict[str, Variable]:
    name, form, kind = row["field_name"], row["form_name"], row["field_type"]
    choices = FIXED_CHOICES.get(kind, {})
    if kind in ("radio", "dropdown", "checkbox"):
        pairs = (choice.partition(",") for choice in row["select_choices_or_calculations"].split("|"))
        choices = {code.strip(): as_shown(label) for code, _, label in pairs if code.strip()}
    found = {f"{form}_complete": Variable(form, "status", FORM_STATUS)}
    if kind == "checkbox":
        for code, label in choices.items():
            box = f"{name}___{code.lower().replace('-', '_').replace('.', '_')}"
            found[box] = Variable(form, kind, {"1": "Checked", "0": "Unchecked"}, box_label=label)
        return found
    validation = row.get("text_validation_type_or_show_slider_number", "")
    is_calculated = kind == "calc" or bool(_CALCULATED.search(row.get("field_annotation", "")))
    return found | {name: Variable(form, kind, choices, validation, is_calculated)}


def as_shown(label: str) -> str:
    """A label's text, without the HTML that it may hold."""
    return " ".join(html.unescape(_TAG.sub("", _BREAK.sub(" ", label))).split())
