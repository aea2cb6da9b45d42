"""Pages that name their action. Each is signed in, authorized and checked for CSRF before it runs."""

import inspect
import re
import secrets
from collections.abc import Awaitable, Callable, Mapping
from typing import TypeVar
from urllib.parse import quote

from pydantic import ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from app.access import sessions
from app.audit.refusals import record_refusal
from app.console.asking import SESSION_COOKIE, Ask
from app.console.forms import WHOLE_FORM, FieldErrors, read_form
from app.permissions import Action
from app.refusals import Forbidden, InvalidRequest, NotFound, Refusal, Unauthenticated
from app.text import is_one_line
from app.trials.views import view_trial
from app.validation import TRIAL_ID
from app.web.bodies import MAX_BODY

View = Callable[[Ask], Response | Awaitable[Response]]
AnyView = TypeVar("AnyView", bound=View)

ALLOWED_WITHOUT_TOTP = ("/account", "/account/codes", "/sign-out")


async def _run(view: View, ask: Ask) -> Response:
    response = view(ask) if inspect.iscoroutinefunction(view) else await run_in_threadpool(view, ask)
    return response if isinstance(response, Response) else await response


def refusal_page(ask: Ask, refusal: Refusal) -> Response:
    ask.status = refusal.status
    return ask.render("refused.html", refusal=refusal)


class PageRoute(Route):
    """An action of None makes a page public.

    When a form is refused, `again` shows its page once more, with what was typed. `blame` says beside which
    field each kind of refusal goes.
    """

    def __init__(
        self,
        method: str,
        path: str,
        action: Action | None,
        view: View,
        again: View | None = None,
        blame: Mapping[type[Refusal], str] | None = None,
        limit: int = MAX_BODY,
    ) -> None:
        super().__init__(path, self._answer, methods=[method], include_in_schema=False)
        self.action, self._view, self._again, self._blame, self._limit = (
            action,
            view,
            again,
            blame or {},
            limit,
        )

    async def _answer(self, request: Request) -> Response:
        request.scope["route"] = self
        ask = Ask(request, request.app.state.store)
        try:
            await self._admit(ask)
            return await self._attempt(ask)
        except Unauthenticated:
            back = (
                f"?next={quote(request.url.path + f'?{request.url.query}'.rstrip('?'))}"
                if request.method == "GET" and request.url.path != "/"
                else ""
            )
            lost = "Your sign-in had ended, so nothing was done. Sign in and try again."
            return ask.redirect(f"/sign-in{back}", lost if request.method == "POST" else "")
        except Refusal as refusal:
            return refusal_page(ask, await self._logged(ask, refusal))

    async def _admit(self, ask: Ask) -> None:
        request = ask.request
        if not all(map(is_one_line, request.path_params.values())):
            raise NotFound("There is no such page.")
        if self.action is not None:
            cookie = request.cookies.get(SESSION_COOKIE, "")
            ask.signed_in = await run_in_threadpool(sessions.resume, ask.store, cookie)
            caller = ask.call.caller
            if (trial_id := request.path_params.get("trial_id")) is not None:
                ask.shown_trial = await run_in_threadpool(view_trial, ask.call, trial_id)
            caller.permit(self.action, trial_id, rehearsal=trial_id is not None and ask.trial.mode == "test")
        if request.method == "POST":
            ask.form = await read_form(request, self._limit)
            if not secrets.compare_digest(ask.text("csrf").encode(errors="replace"), ask.csrf.encode()):
                raise Forbidden("This form is out of date, or came from another site. Load its page again.")

    async def _attempt(self, ask: Ask) -> Response:
        lacks_totp = ask.signed_in and ask.store.settings.require_totp and not ask.signed_in.has_totp
        if lacks_totp and self.path not in ALLOWED_WITHOUT_TOTP:
            return ask.redirect("/account", "This service needs one-time codes. Set them up to go on.")
        try:
            return await _run(self._view, ask)
        except (FieldErrors, ValidationError) as invalid:
            ask.errors = (invalid if isinstance(invalid, FieldErrors) else FieldErrors.of(invalid)).errors
            refusal: Refusal = InvalidRequest(" ".join(ask.errors.values()))
        except sessions.WrongSecret as wrong:
            ask.errors, refusal = {wrong.field: str(wrong)}, Forbidden(str(wrong))
        except Refusal as refused:
            ask.errors, refusal = {self._blame.get(type(refused), WHOLE_FORM): refused.detail}, refused
        if self._again is None or isinstance(refusal, Unauthenticated):
            raise refusal
        ask.status = (await self._logged(ask, refusal)).status
        return await _run(self._again, ask)

    async def _logged(self, ask: Ask, refusal: Refusal) -> Refusal:
        if ask.signed_in is None or self.action is None:
            return refusal
        trial_id = ask.request.path_params.get("trial_id", "")
        return await record_refusal(
            ask.call, self.action, trial_id if re.fullmatch(TRIAL_ID, trial_id) else None, refusal
        )


class Pages(list[PageRoute]):
    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix

    def get(self, path: str, action: Action | None) -> Callable[[AnyView], AnyView]:
        def register(view: AnyView) -> AnyView:
            self.append(PageRoute("GET", self._prefix + path, action, view))
            return view

        return register

    def post(
        self,
        path: str,
        action: Action | None,
        again: View | None = None,
        blame: Mapping[type[Refusal], str] | None = None,
        limit: int = MAX_BODY,
    ) -> Callable[[AnyView], AnyView]:
        def register(view: AnyView) -> AnyView:
            self.append(PageRoute("POST", self._prefix + path, action, view, again, blame, limit))
            return view

        return register
