"""Refusals as RFC 9457 problems, in replies and in the OpenAPI document."""

import copy
import json
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from fastapi import Response
from pydantic import BaseModel, Field
from starlette.types import Scope

from app.core.errors import FieldError, Refusal

PROBLEM_TYPE = "application/problem+json"


class Problem(BaseModel):
    type: str
    title: str
    status: int
    code: str = Field(description="Stable. Programs decide by this field.")
    detail: str = Field(description="The cause, the next step, and whether anything was assigned.")
    cause: str = Field(description="The cause alone, for a program that words its own advice.")
    errors: list[FieldError] = Field(description="The fields at fault, each with a stable code.")


def _problem(refusal: Refusal) -> dict[str, Any]:
    return {
        "type": f"/docs#{refusal.code}",
        "title": refusal.code.replace("_", " ").capitalize(),
        "status": refusal.status,
        "code": refusal.code,
        "detail": refusal.detail,
        "cause": refusal.cause,
        "errors": [asdict(error) for error in refusal.errors],
    }


def problem_response(refusal: Refusal, scope: Scope) -> Response:
    if refusal.may_have_taken_effect:
        # The calls of one batch share their error, and each needs its own advice.
        refusal = copy.copy(refusal)
        refusal.how_to_repeat = scope.get("how_to_repeat", "")
    headers = {}
    if refusal.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    if refusal.status in (429, 503):
        headers["Retry-After"] = "1"
    return Response(json.dumps(_problem(refusal)), refusal.status, headers, PROBLEM_TYPE)


def documented(refusals: Iterable[type[Refusal]]) -> dict[int | str, dict[str, Any]]:
    by_status: dict[int, dict[str, Any]] = {}
    for kind in sorted(refusals, key=lambda kind: (kind.status, kind.code)):
        by_status.setdefault(kind.status, {})[kind.code] = {"value": _problem(kind())}
    schema = {"$ref": "#/components/schemas/Problem"}
    return {
        status: {
            "description": ", ".join(f"`{code}`" for code in examples),
            "content": {PROBLEM_TYPE: {"schema": schema, "examples": examples}},
        }
        for status, examples in by_status.items()
    }
