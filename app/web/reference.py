"""The OpenAPI document, and the page at /docs that shows it. The page loads nothing from outside."""

import json
import re
import shlex
from dataclasses import dataclass
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from jinja2 import Environment, PackageLoader

from app.core.errors import Refusal
from app.web.problems import PROBLEM_TYPE, Problem
from app.web.router import ON_EVERY_ROUTE

Json = dict[str, Any]

JSON_TYPE = "application/json"

# Values for the curl lines, by the field's name, where a document has no example of its own.
SAMPLE_VALUES: Json = {
    "arm": "T",
    "caps": [],
    "code": "CCC",
    "database_locked": True,
    "factor": "risk",
    "kind": "withdrawn",
    "kit": "K1234",
    "kits": ["K1234"],
    "counts": {"T": 10, "C": 10},
    "level": "medium",
    "participant": "P-001",
    "reason": "Say why here.",
    "role": "auditor",
    "site": "AAA",
    "slots": 100,
    "stratum": {"risk": "low"},
    "trial": "demo",
    "url": "https://edc.example.org/hook",
}

# Fields that a schema calls optional, and without which such a request would be refused.
ALSO_NEEDED = {
    "Grant": ["trial"],
    "OutsideAssignment": ["stratum", "arm"],
    "Shipment": ["counts"],
}


def openapi_document(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    document["info"]["license"] = {"name": "Apache-2.0", "identifier": "Apache-2.0"}
    components = document["components"]
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    components["schemas"] |= problem.pop("$defs")
    components["schemas"]["Problem"] = problem
    return document


@dataclass(frozen=True)
class TypePart:
    """A piece of a type's name, such as "list of " or "Site"."""

    text: str
    is_document: bool = False


@dataclass(frozen=True)
class Row:
    """A parameter, a body, a reply or a document's field."""

    name: str
    type: list[TypePart]
    remark: str = ""


@dataclass(frozen=True)
class Route:
    id: str
    method: str
    path: str
    description: str
    roles: str
    curl: str
    rows: list[Row]
    error_codes: list[str]
    """Those that not every route can give."""


@dataclass(frozen=True)
class Topic:
    id: str
    title: str
    routes: list[Route]


@dataclass(frozen=True)
class Document:
    name: str
    description: str
    rows: list[Row]
    examples: list[str]


def reference_page(api: Json) -> str:
    """Write the page: a table of contents, the routes by topic, the errors and the documents."""
    schemas = api["components"]["schemas"]
    refusals = sorted(Refusal.__subclasses__(), key=lambda kind: (kind.status, kind.code))
    pages = Environment(loader=PackageLoader("app.web", "."), autoescape=True, trim_blocks=True)
    return pages.get_template("reference.html").render(
        description=api["info"]["description"],
        topics=_topics(api),
        common_refusals=[kind for kind in refusals if kind in ON_EVERY_ROUTE],
        other_refusals=[kind for kind in refusals if kind not in ON_EVERY_ROUTE],
        documents=[_document(name, schemas[name]) for name in sorted(schemas)],
    )


def _topics(api: Json) -> list[Topic]:
    topics: dict[str, Topic] = {}
    for path, operations in api["paths"].items():
        for method, operation in operations.items():
            title = operation["tags"][0]
            if title not in topics:
                topics[title] = Topic("routes-" + title.lower().replace(" ", "-"), title, [])
            topics[title].routes.append(_route(method.upper(), path, operation, api["components"]["schemas"]))
    return list(topics.values())


def _route(method: str, path: str, operation: Json, schemas: Json) -> Route:
    return Route(
        id=f"route-{operation['operationId']}",
        method=method,
        path=path,
        description=operation.get("description", ""),
        roles=", ".join(operation.get("x-roles", [])) or "public",
        curl=curl_line(method, path, operation, schemas),
        rows=_request_rows(operation) + _reply_rows(operation),
        error_codes=_own_error_codes(operation),
    )


def _parameters(operation: Json, location: str) -> list[Json]:
    return [parameter for parameter in operation.get("parameters", []) if parameter["in"] == location]


def _bodies(operation: Json) -> Json:
    """What the route takes, by media type."""
    return dict(operation.get("requestBody", {}).get("content", {}))


def _request_rows(operation: Json) -> list[Row]:
    rows = []
    for parameter in _parameters(operation, "query"):
        remark = parameter.get("description", "")
        rows.append(Row(f"?{parameter['name']}=", _type_name(parameter["schema"]), remark))
    for media_type, body in _bodies(operation).items():
        if media_type == JSON_TYPE:
            rows.append(Row("Body", _type_name(body["schema"])))
        else:
            rows.append(Row("Body", [TypePart("the file itself")]))
    return rows


def _reply_rows(operation: Json) -> list[Row]:
    rows = []
    for status, reply in sorted(operation["responses"].items()):
        content = reply.get("content", {})
        if PROBLEM_TYPE in content:
            continue
        if JSON_TYPE in content:
            rows.append(Row(status, _type_name(content[JSON_TYPE].get("schema", {}))))
        else:
            rows.append(Row(status, [TypePart(" or ".join(content) or "no body")]))
    return rows


def _own_error_codes(operation: Json) -> list[str]:
    codes: list[str] = []
    for reply in operation["responses"].values():
        codes += reply.get("content", {}).get(PROBLEM_TYPE, {}).get("examples", {})
    if not operation.get("security"):
        return codes
    common = {kind.code for kind in ON_EVERY_ROUTE}
    return [code for code in codes if code not in common]


def curl_line(method: str, path: str, operation: Json, schemas: Json) -> str:
    """A command that calls the route, with shell variables for the address, the token and the path's ids."""
    url = "$SEALEDLOT_URL" + re.sub(r"\{(\w+)\}", lambda name: f"${name[1].upper()}", path)
    required = [parameter["name"] for parameter in _parameters(operation, "query") if parameter["required"]]
    if required:
        url += "?" + "&".join(f"{name}=${name.upper()}" for name in required)

    if method == "GET":
        parts = [f'curl "{url}"']
    else:
        parts = [f'curl -X {method} "{url}"']
    if operation.get("security"):
        parts.append('-H "Authorization: Bearer $SEALEDLOT_TOKEN"')
    if any(header["name"].lower() == "idempotency-key" for header in _parameters(operation, "header")):
        parts.append('-H "Idempotency-Key: $KEY"')
    for media_type, body in _bodies(operation).items():
        parts.append(f'-H "Content-Type: {media_type}"')
        if media_type == JSON_TYPE:
            sample = json.dumps(_sample_body(body["schema"], schemas), ensure_ascii=False)
            parts.append(f"-d {shlex.quote(sample)}")
        else:
            parts.append("--data-binary @table.csv")
    return " \\\n  ".join(parts)


def _sample_body(reference: Json, schemas: Json) -> Any:
    """The document's own example, or else the least that it needs."""
    names = [part.text for part in _type_name(reference) if part.is_document]
    if not names:
        return {}
    schema = schemas[names[0]]
    if schema.get("examples"):
        return schema["examples"][0]
    needed = schema.get("required", []) + ALSO_NEEDED.get(names[0], [])
    return {name: _sample_value(name, schema["properties"][name]) for name in needed}


def _sample_value(name: str, field: Json) -> Any:
    if name in SAMPLE_VALUES:
        return SAMPLE_VALUES[name]
    if "enum" in field:
        return field["enum"][0]
    if field.get("type") == "integer":
        return 1
    return name.upper()


def _document(name: str, schema: Json) -> Document:
    rows = []
    if "enum" in schema:
        rows.append(Row("One of", _type_name(schema)))
    for field_name, field in schema.get("properties", {}).items():
        type_name = _type_name(field)
        if field_name not in schema.get("required", []):
            type_name.append(TypePart(", optional"))
        rows.append(Row(field_name, type_name, field.get("description", "")))
    examples = [json.dumps(example, indent=2, ensure_ascii=False) for example in schema.get("examples", [])]
    return Document(name, schema.get("description", ""), rows, examples)


def _type_name(schema: Json) -> list[TypePart]:
    """A type in words. It comes in parts, so that each document in it can be a link."""
    if "$ref" in schema:
        return [TypePart(schema["$ref"].rpartition("/")[2], is_document=True)]
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        parts = _type_name(choices[0])
        for choice in choices[1:]:
            parts += [TypePart(" or "), *_type_name(choice)]
        return parts
    if "enum" in schema:
        return [TypePart(" | ".join(map(json.dumps, schema["enum"])))]
    if "const" in schema:
        return [TypePart(json.dumps(schema["const"]))]
    if schema.get("type") == "array":
        return [TypePart("list of "), *_type_name(schema.get("items", {}))]
    return [TypePart(schema.get("type", "any"))]
