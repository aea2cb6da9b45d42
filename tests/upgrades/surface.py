"""Everything that an outside program may rely on, as lines of text that can be compared."""

import typer

from app.cli.main import cli
from app.core.errors import Refusal
from app.core.settings import Settings
from app.proof.events import EVENTS


def names():
    """What the OpenAPI document does not hold."""
    return {
        *(f"event {name}" for name in EVENTS),
        *(f"error {refusal.status} {refusal.code}" for refusal in Refusal.__subclasses__()),
        *(f"setting SEALEDLOT_{name.upper()}" for name in Settings.model_fields),
        *_commands(typer.main.get_command(cli), "sealedlot"),
    }


def _commands(command, words):
    yield f"command {words}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        spellings = (
            [f"argument {arguments.index(each) + 1}"]
            if each in arguments
            else each.opts + each.secondary_opts
        )
        for spelling in spellings:
            yield f"command {words} {spelling}"
            yield from (f"command {words} {spelling} {choice}" for choice in _choices(each))
    for name, below in getattr(command, "commands", {}).items():
        yield from _commands(below, f"{words} {name}")


def _choices(parameter):
    return [getattr(choice, "value", choice) for choice in parameter.type_descriptor.choices or ()]


class Api:
    """Schemas are followed to their fields, so renaming a model changes nothing."""

    def __init__(self, document):
        self._schemas = document["components"]["schemas"]
        self.offers, self.demands = set(), set()
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                self._operation(f"{method.upper()} {path}", operation)

    def _operation(self, route, operation):
        self.offers |= {route, f"{route} is named {operation['operationId']}"}
        self.offers |= {f"{route} is open to {role}" for role in operation.get("x-roles", ())}
        for each in operation.get("parameters", ()):
            self._part(
                route, f"{route} {each['in']} {each['name']}", each["schema"], each.get("required"), True
            )
        body = operation.get("requestBody", {})
        for media, content in body.get("content", {}).items():
            self._part(
                route, f"{route} takes {media} ", content.get("schema", {}), body.get("required"), True
            )
        for status, reply in operation["responses"].items():
            self.offers.add(f"{route} gives {status}")
            for media, content in reply.get("content", {}).items():
                self._schema(f"{route} gives {status} {media} ", content.get("schema", {}), False)

    def _part(self, parent, at, schema, required, request):
        if required and request:
            self.demands.add((parent, at))
        elif required:
            self.offers.add(f"{at} is always there")
        self._schema(at, schema, request)

    def _schema(self, at, schema, request):
        self.offers.add(at)
        if "$ref" in schema:
            schema = self._schemas[schema["$ref"].rpartition("/")[2]]
        fields = schema.get("properties", {})
        if kind := fields.get("kind", {}).get("const"):
            self.offers.add(at := f"{at}({kind})")
        # A reply that is no longer ever null breaks nobody.
        if "type" in schema and (request or schema["type"] != "null"):
            self.offers.add(f"{at} may be of type {schema['type']}")
        values = [schema["const"]] if "const" in schema else schema.get("enum", ())
        self.offers |= {f"{at} may be {value!r}" for value in values}
        for choice in schema.get("anyOf", []) + schema.get("oneOf", []):
            self._schema(at, choice, request)
        for name, field in fields.items():
            self._part(at, f"{at}.{name}", field, name in schema.get("required", ()), request)
        for keyword in ("items", "additionalProperties"):
            if isinstance(schema.get(keyword), dict):
                self._schema(f"{at}[]", schema[keyword], request)


def breaks(old_document, new_document):
    """How a program that was written against the old document could fail."""
    old, new = Api(old_document), Api(new_document)
    gone = [f"gone: {line}" for line in old.offers - new.offers]
    demanded = [f"now required: {at}" for parent, at in new.demands - old.demands if parent in old.offers]
    return sorted(gone + demanded)
