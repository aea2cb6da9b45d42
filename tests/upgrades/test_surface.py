"""Nothing that a release offered disappears."""

import pytest

from app.core.settings import Settings
from app.server import _application
from tests.upgrades import surface
from tests.upgrades.fixture import FORMAT_1, FORMAT_2, kept
from tests.upgrades.surface import breaks, names

ENROLLMENTS = "/v1/trials/{trial_id}/enrollments"


EACH_FORMAT = pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=lambda folder: folder.name)


@EACH_FORMAT
def test_a_program_written_against_an_earlier_api_still_works(folder):
    assert breaks(kept("openapi.json", folder), _application().openapi()) == []


@EACH_FORMAT
def test_no_event_error_code_command_flag_or_setting_disappears(folder):
    assert set(kept("names.json", folder)) - names() == set()


def test_a_lost_event_error_code_command_flag_or_setting_is_noticed(monkeypatch):
    from app.cli import verify

    monkeypatch.setattr(surface, "EVENTS", [name for name in surface.EVENTS if name != "service.created"])
    monkeypatch.setattr(surface, "Refusal", type("Refusal", (), {}))
    monkeypatch.setattr(verify.commands, "registered_commands", [])
    monkeypatch.delitem(Settings.model_fields, "home")
    assert set(kept("names.json")) - names() >= {
        "event service.created",
        "error 409 stratum_exhausted",
        "command sealedlot verify",
        "command sealedlot verify --key",
        "setting SEALEDLOT_HOME",
    }


def request_models(document):
    return {name.removesuffix("-Input"): model for name, model in document["components"]["schemas"].items()}


CHANGES = {
    f"gone: POST {ENROLLMENTS}": lambda paths, _: paths[ENROLLMENTS].pop("post"),
    "query cursor": lambda paths, _: paths[ENROLLMENTS]["get"]["parameters"].pop(),
    "gives 201": lambda paths, _: paths[ENROLLMENTS]["post"]["responses"].pop("201"),
    "is open to investigator": lambda paths, _: paths[ENROLLMENTS]["post"]["x-roles"].pop(),
    ".sites[].name": lambda _, models: models["Site"]["properties"].pop("name"),
    ".detail": lambda _, models: models["Problem"]["properties"].pop("detail"),
    ".code is always there": lambda _, models: models["Problem"]["required"].remove("code"),
    ".status may be of type integer": lambda _, models: models["Problem"]["properties"]["status"].update(
        type="string"
    ),
    ".mode may be 'test'": lambda _, models: models["Design"]["properties"]["mode"]["enum"].remove("test"),
    ".method(imported)": lambda _, models: models["Design"]["properties"]["method"]["oneOf"].pop(),
    "now required: POST /v1/trials takes application/json .title": (
        lambda _, models: models["Design"]["required"].append("title")
    ),
    f"now required: GET {ENROLLMENTS} query cursor": (
        lambda paths, _: paths[ENROLLMENTS]["get"]["parameters"][-1].update(required=True)
    ),
}


@pytest.mark.parametrize("said", CHANGES)
def test_a_breaking_change_is_noticed(said):
    changed = kept("openapi.json")
    CHANGES[said](changed["paths"], request_models(changed))
    assert any(line.endswith(said) for line in breaks(kept("openapi.json"), changed))


def test_additions_break_nothing():
    grown = kept("openapi.json")
    grown["paths"]["/v1/new"] = grown["paths"][ENROLLMENTS]
    fields = request_models(grown)["Design"]["properties"]
    fields["mode"]["enum"].append("new")
    fields["new"] = {"type": "object", "properties": {"part": {"type": "string"}}, "required": ["part"]}
    assert breaks(kept("openapi.json"), grown) == []
