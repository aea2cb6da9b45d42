"""Routes that name their action. A call is authenticated and authorized before its body is read."""

import re
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import replace
from typing import Annotated, Any, Protocol, TypeVar

from fastapi import Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import BaseModel, ValidationError

from app.core import errors, validation
from app.core.context import Call
from app.core.errors import InvalidRequest, NotFound, Refusal
from app.core.permissions import Action
from app.core.text import is_one_line, quoted
from app.core.validation import TRIAL_ID
from app.web.bodies import JsonRequest, parse_json, read_body
from app.web.problems import documented, problem_response

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])
Handler = Callable[[Request], Coroutine[Any, Any, Response]]

ON_EVERY_ROUTE = (
    errors.Unauthenticated,
    errors.Forbidden,
    errors.TooLarge,
    errors.InvalidRequest,
    errors.InternalError,
    errors.OutcomeUnknown,
    errors.DataDamaged,
    errors.LogRolledBack,
    errors.Overloaded,
    errors.RateLimited,
)

MAX_KEY_LENGTH = 255
KEY_HEADER = {
    "name": "Idempotency-Key",
    "in": "header",
    "required": False,
    "description": "Makes a repeat safe: for a week, the same key and request give the first reply.",
    "schema": {"type": "string", "maxLength": MAX_KEY_LENGTH},
}

# What to do about a call that may have taken effect.
SAFE_TO_REPEAT = "Repeat the same call: nothing is done twice."
REPEAT_WITH_KEY = "Repeat the same call with the same Idempotency-Key: nothing is done twice."
LOOK_FIRST = "Look whether it did before you send it again. An Idempotency-Key would make a repeat safe."


class Gate(Protocol):
    async def admit(self, authorization: str) -> Call: ...

    def recall(self, authorization: str) -> Call | None: ...

    async def refuse(self, call: Call, action: Action, trial_id: str | None, refusal: Refusal) -> Refusal: ...


async def _admitted(request: Request) -> Call:
    call: Call = request.scope["call"]
    return call


Calling = Annotated[Call, Depends(_admitted)]


def _with_key(call: Call, key: str) -> Call:
    if len(key) > MAX_KEY_LENGTH:
        cause = f"An idempotency key has {MAX_KEY_LENGTH} characters at most."
        raise InvalidRequest(cause, field="Idempotency-Key")
    return replace(call, idempotency_key=key) if key else call


class GuardedRoute(APIRoute):
    """The check here gives the right refusal early. Each use case checks again, and that check decides."""

    def __init__(
        self,
        path: str,
        endpoint: Callable[..., Any],
        action: Action,
        invalid: type[Refusal],
        query_suffix: str | None = None,
        direct: type[BaseModel] | None = None,
        takes_key: bool = False,
        keyless_advice: str = LOOK_FIRST,
        **options: Any,
    ) -> None:
        self.action = action
        self.invalid = invalid
        self.query_suffix = query_suffix
        self.direct = direct
        self.takes_key = takes_key
        self.keyless_advice = keyless_advice
        super().__init__(path, endpoint, strict_content_type=False, **options)

    def get_route_handler(self) -> Handler:
        handle = self._handle_directly if self.direct else super().get_route_handler()

        async def guarded(request: Request) -> Response:
            gate: Gate = request.app.state.gate
            key = request.headers.get("idempotency-key", "").strip() if self.takes_key else ""
            request.scope["how_to_repeat"] = self._how_to_repeat(key)
            authorization = request.headers.get("authorization", "")
            trial_id = request.path_params.get("trial_id")
            recalled = self._recall(gate, authorization, trial_id)
            call = recalled or await gate.admit(authorization)
            try:
                if trial_id is not None and not re.fullmatch(TRIAL_ID, trial_id):
                    trial_id = None
                    raise NotFound("There is no such trial. An id is lower-case letters, digits and hyphens.")
                if not recalled:
                    call.caller.permit(self.action, trial_id, rehearsal=True)
                request.scope["call"] = _with_key(call, key)
                response = await self._handle_strictly(handle, request)
                if call.repeat.happened:
                    response.headers["Idempotent-Replayed"] = "true"
                return response
            except Refusal as refusal:
                if recalled and not refusal.may_have_taken_effect:
                    # Someone whose token or grant has ended learns that, and nothing else.
                    call = await gate.admit(authorization)
                    refusal = self._early_refusal(call, trial_id) or refusal
                return problem_response(
                    await gate.refuse(call, self.action, trial_id, refusal), request.scope
                )

        return guarded

    def _recall(self, gate: Gate, authorization: str, trial_id: str | None) -> Call | None:
        """The busy route spares a known caller the look-up, since its batch reads the caller again anyway."""
        call = gate.recall(authorization) if self.direct else None
        return call if call and not self._early_refusal(call, trial_id) else None

    def _early_refusal(self, call: Call, trial_id: str | None) -> Refusal | None:
        try:
            call.caller.permit(self.action, trial_id, rehearsal=True)
        except Refusal as refusal:
            return refusal
        return None

    def _how_to_repeat(self, key: str) -> str:
        if not self.takes_key:
            return SAFE_TO_REPEAT
        return REPEAT_WITH_KEY if key else self.keyless_advice

    async def _handle_strictly(self, handle: Handler, request: Request) -> Response:
        if not all(map(is_one_line, request.path_params.values())):
            raise NotFound("The path has a control character.")
        if request.scope["query_string"]:
            self._check_query(request)
        if self.body_field and not self.direct:
            request = JsonRequest(request, await read_body(request))
        try:
            return await handle(request)
        except RequestValidationError as invalid:
            # FastAPI's own reply would echo the body.
            found = [{**error, "loc": error["loc"][1:]} for error in invalid.errors()]
            raise validation.invalid(self.invalid, found) from None

    async def _handle_directly(self, request: Request) -> Response:
        """For the one busy route, whose arguments are the call, the trial's id and a `direct` body.

        It saves FastAPI's dependency solver, and answers as the usual way would.
        """
        assert self.direct
        if (document := parse_json(await read_body(request))) is None:
            raise self.invalid("The document is required.")
        try:
            body = self.direct.model_validate(document)
        except ValidationError as invalid:
            raise validation.invalid(self.invalid, invalid.errors()) from None
        response: Response = await self.endpoint(request.scope["call"], request.path_params["trial_id"], body)
        return response

    def _check_query(self, request: Request) -> None:
        """A misspelt filter that was ignored would show more than was asked for."""
        users = [self.dependant, *self.dependant.dependencies]
        known = [parameter.alias for user in users for parameter in user.query_params]
        for name in request.query_params:
            if name not in known and not (self.query_suffix and name.endswith(self.query_suffix)):
                raise InvalidRequest(f"{quoted(name)} is not a parameter of this route.")
            if len(request.query_params.getlist(name)) > 1:
                raise InvalidRequest(f"The parameter {name} is given twice.")


class Routes(list[GuardedRoute]):
    def __init__(self, tag: str, prefix: str) -> None:
        self.tag = tag
        self.prefix = prefix

    def _add(
        self,
        method: str,
        path: str,
        action: Action,
        *,
        refuses: Sequence[type[Refusal]] = (),
        invalid: type[Refusal] = InvalidRequest,
        tag: str | None = None,
        changes_nothing: bool = False,
        responses: dict[int | str, dict[str, Any]] | None = None,
        openapi_extra: dict[str, Any] | None = None,
        **options: Any,
    ) -> Callable[[Endpoint], Endpoint]:
        path = self.prefix + path
        possible: set[type[Refusal]] = {*ON_EVERY_ROUTE, *refuses, invalid}
        if "{" in path:
            possible.add(NotFound)
        extra: dict[str, Any] = {
            "security": [{"token": []}],
            "x-roles": list(action.roles),
            **(openapi_extra or {}),
        }
        takes_key = method != "GET" and not changes_nothing
        if takes_key:
            possible.add(errors.IdempotencyKeyReused)
            extra["parameters"] = [KEY_HEADER]

        def register(endpoint: Endpoint) -> Endpoint:
            route = GuardedRoute(
                path,
                endpoint,
                action,
                invalid,
                takes_key=takes_key,
                methods=[method],
                tags=[tag or self.tag],
                operation_id=endpoint.__name__,
                responses={**(responses or {}), **documented(possible)},
                openapi_extra=extra,
                **options,
            )
            self.append(route)
            return endpoint

        return register

    def get(self, path: str, action: Action, **options: Any) -> Callable[[Endpoint], Endpoint]:
        return self._add("GET", path, action, **options)

    def post(self, path: str, action: Action, **options: Any) -> Callable[[Endpoint], Endpoint]:
        return self._add("POST", path, action, **options)

    def put(self, path: str, action: Action, **options: Any) -> Callable[[Endpoint], Endpoint]:
        return self._add("PUT", path, action, **options)

    def delete(self, path: str, action: Action, **options: Any) -> Callable[[Endpoint], Endpoint]:
        return self._add("DELETE", path, action, **options)
