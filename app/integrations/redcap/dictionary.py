"""What a REDCap project says about itself."""

from collections import defaultdict
from dataclasses import dataclass

from app.core.errors import RedcapUnavailable
from app.integrations.redcap.api import Api, Item

FIXED_CHOICES = {"yesno": {"1": "Yes", "0": "No"}, "truefalse": {"1": "True", "0": "False"}}
FORM_STATUS = {"0": "Incomplete", "1": "Unverified", "2": "Complete"}


@dataclass(frozen=True)
class Variable:
    form: str
    kind: str
    choices: dict[str, str]  # raw code to label; empty for free text
    validation: str = ""


@dataclass(frozen=True)
class Dictionary:
    project: Item
    id_field: str
    variables: dict[str, Variable]  # by their names in an export
    events: dict[str, list[str]]  # by form; empty in a classic project
    arms: dict[str, str]  # by event. These are REDCap's own arms, which hold events
    repeating: set[tuple[str, str]]  # event and form, either of which may be ""
    groups: dict[str, str]

    @property
    def is_longitudinal(self) -> bool:
        return self.project.get("is_longitudinal") == "1"


async def read_dictionary(api: Api, *, with_groups: bool) -> Dictionary:
    project, fields = await api.project(), await api.export("metadata")
    designated = await api.export("formEventMapping") if project.get("is_longitudinal") == "1" else []
    repeats = project.get("has_repeating_instruments_or_events") == "1"
    repeating = await api.export("repeatingFormsEvents") if repeats else []
    groups = await api.export("dag") if with_groups else []
    try:
        events = defaultdict(list)
        for row in designated:
            events[row["form"]].append(row["unique_event_name"])
        return Dictionary(
            project,
            fields[0]["field_name"],
            {name: variable for row in fields for name, variable in _variables(row).items()},
            dict(events),
            {row["unique_event_name"]: row["arm_num"] for row in designated},
            {(row.get("event_name", ""), row["form_name"]) for row in repeating},
            {row["unique_group_name"]: row["data_access_group_name"] for row in groups},
        )
    except LookupError:
        raise RedcapUnavailable("The reply was not a REDCap data dictionary.") from None


def _variables(row: Item) -> dict[str, Variable]:
    name, form, kind = row["field_name"], row["form_name"], row["field_type"]
    choices = FIXED_CHOICES.get(kind, {})
    if kind in ("radio", "dropdown", "checkbox"):
        pairs = (choice.partition(",") for choice in row["select_choices_or_calculations"].split("|"))
        choices = {code.strip(): label.strip() for code, _, label in pairs if code.strip()}
    found = {f"{form}_complete": Variable(form, "status", FORM_STATUS)}
    if kind == "checkbox":
        box = Variable(form, kind, {"1": "Checked", "0": "Unchecked"})
        return found | {f"{name}___{c.lower().replace('-', '_').replace('.', '_')}": box for c in choices}
    validation = row.get("text_validation_type_or_show_slider_number", "")
    return found | {name: Variable(form, kind, choices, validation)}
