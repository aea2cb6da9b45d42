"""The OpenAPI document, and the page at /docs that shows it. The page loads nothing from outside."""

import json
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from jinja2 import Environment, PackageLoader

from app.core.errors import Refusal
from app.web.problems import Problem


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


def _type_name(schema: dict[str, Any]) -> str:
    if "$ref" in schema:
        return str(schema["$ref"].rpartition("/")[2])
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(map(_type_name, choices))
    if values := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return " | ".join(map(json.dumps, values))
    if schema.get("type") == "array":
        return f"list of {_type_name(schema.get('items', {}))}"
    return str(schema.get("type", "any"))


def reference_page(document: dict[str, Any]) -> str:
    pages = Environment(loader=PackageLoader("app.web", "."), autoescape=True)
    pages.filters["type_name"] = _type_name
    pages.filters["pretty"] = lambda value: json.dumps(value, indent=2, ensure_ascii=False)
    refusals = sorted(Refusal.__subclasses__(), key=lambda kind: (kind.status, kind.code))
    return pages.get_template("reference.html").render(api=document, refusals=refusals)
