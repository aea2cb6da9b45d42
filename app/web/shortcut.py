"""Takes the one busy route's calls straight to its handler, past the framework's routing and middleware."""

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from app.core.errors import Refusal
from app.web.problems import problem_response
from app.web.router import GuardedRoute


class Shortcut:
    """ASGI middleware. The handler is the route's own, so the answer is the same."""

    def __init__(self, app: ASGIApp, route: GuardedRoute) -> None:
        self._app = app
        self._route = route
        self._handle = route.get_route_handler()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_post = scope["type"] == "http" and scope["method"] == "POST"
        if not (found := self._route.path_regex.match(scope["path"]) if is_post else None):
            await self._app(scope, receive, send)
            return
        scope["route"] = self._route
        scope["path_params"] = found.groupdict()
        try:
            response = await self._handle(Request(scope, receive))
        except Refusal as refusal:
            response = problem_response(refusal, scope)
        await response(scope, receive, send)
