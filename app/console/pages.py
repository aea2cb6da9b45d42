"""Pages that name their action. Each is signed in, authorized and checked for CSRF before it runs."""

import inspect
import re
import secrets
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import TypeVar
from urllib.parse import quote

from pydantic import ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from app.access import sessions
from app.audit.refusals import record_refusal
from app.console.context import SESSION_COOKIE, TURN_COOKIE, PageContext
from app.console.forms import WHOLE_FORM, FieldErrors, read_form
from app.console.kept_forms import INTERRUPTED
from app.core.errors import (
    Forbidden,
    IdempotencyKeyReused,
    InvalidRequest,
    NotFound,
    Reader,
    Refusal,
    Unauthenticated,
)
from app.core.permissions import Action
from app.core.text import is_one_line
from app.core.validation import TRIAL_ID
from app.trials.views import view_trial
from app.web.bodies import MAX_BODY

View = Callable[[PageContext], Response | Awaitable[Response]]
AnyView = TypeVar("AnyView", bound=View)

ALLOWED_WITHOUT_TOTP = ("/account", "/account/codes", "/sign-out")
RESUME = "/resume"
INTERRUPTION = "Your sign-in had ended, so nothing was done this time."
SIGN_IN = "Sign in, with your new password if you have just changed it"


async def _run(view: View, context: PageContext) -> Response:
    response = view(context) if inspect.iscoroutinefunction(view) else await run_in_threadpool(view, context)
    return response if isinstance(response, Response) else await response


def _explained(refusal: Refusal) -> str:
    explanation = refusal.explain(Reader.PAGE).replace("`", "")
    if refusal.may_have_taken_effect:
        return f"{explanation} Send the form again as it is: nothing is done twice."
    return explanation


def refusal_page(context: PageContext, refusal: Refusal) -> Response:
    context.status = refusal.status
    return context.render("refused.html", refusal=refusal, explanation=_explained(refusal))


def _has_csrf(context: PageContext) -> bool:
    return secrets.compare_digest(context.text("csrf").encode(errors="replace"), context.csrf.encode())


def _to_sign_in(context: PageContext) -> Response:
    url = context.request.url
    if context.request.method == "POST":
        return context.redirect("/sign-in", f"{INTERRUPTION} {SIGN_IN}, and try again.", "warn")
    if url.path == "/":
        return context.redirect("/sign-in")
    wanted = f"{url.path}?{url.query}" if url.query else url.path
    return context.redirect(f"/sign-in?next={quote(wanted)}")


class PageRoute(Route):
    """An action of None makes a page public.

    When a form is refused, `again` shows its page once more, with what was typed. The refusal goes beside
    the field that it names, or the one that `error_fields` gives for its kind.
    """

    def __init__(
        self,
        method: str,
        path: str,
        action: Action | None,
        view: View,
        again: View | None = None,
        error_fields: Mapping[type[Refusal], str] | None = None,
        limit: int = MAX_BODY,
    ) -> None:
        super().__init__(path, self._answer, methods=[method], include_in_schema=False)
        self.action = action
        self._view = view
        self._again = again
        self._error_fields = error_fields or {}
        self._limit = limit

    async def _answer(self, request: Request) -> Response:
        request.scope["route"] = self
        context = PageContext(request, request.app.state.store)
        try:
            await self._admit(context)
            response = await self._attempt(context)
            if context.turn != request.cookies.get(TURN_COOKIE, ""):
                context.set_cookie(response, TURN_COOKIE, context.turn)
            return response
        except Unauthenticated:
            return await self._keep_typed(context) or _to_sign_in(context)
        except Refusal as refusal:
            is_of_an_earlier_session = context.signed_in and context.text("typist") and not _has_csrf(context)
            kept = await self._keep_typed(context) if is_of_an_earlier_session else None
            return kept or refusal_page(context, await self._logged(context, refusal))

    async def _keep_typed(self, context: PageContext) -> Response | None:
        """Where a form has outlived its session, this leads back to it. None if it cannot be kept."""
        if context.request.method != "POST" or self._again is None or self.action is None:
            return None
        with suppress(Refusal):
            if context.signed_in is None:
                context.form = await read_form(context.request, MAX_BODY)
            typist = context.text("typist")
            if not re.fullmatch("[0-9a-f]{64}", typist):
                return None
            label = secrets.token_hex(8)  # So that no tab is shown another tab's form.
            if value := await run_in_threadpool(INTERRUPTED.packed, context, typist, label):
                back = f"{RESUME}?of={label}"
                said = f"{INTERRUPTION} {SIGN_IN}. What you typed is kept."
                if context.signed_in:
                    response = context.redirect(back)
                else:
                    response = context.redirect(f"/sign-in?next={quote(back)}", said, "warn")
                INTERRUPTED.keep(context, response, value)
                return response
        return None

    async def show_typed(self, request: Request, typed: FormData) -> Response:
        """The page of this route's form, filled in. Nothing is sent."""
        assert self._again
        context = PageContext(request, request.app.state.store, form=typed, keep_key=True)
        await self._authorize(context)
        context.errors = {WHOLE_FORM: f"{INTERRUPTION} Check what you had typed, and send it again."}
        return await _run(self._again, context)

    async def _admit(self, context: PageContext) -> None:
        await self._authorize(context)
        if context.request.method == "POST":
            context.form = await read_form(context.request, self._limit)
            if not _has_csrf(context):
                raise Forbidden("This form is out of date, or came from another site. Load its page again.")

    async def _authorize(self, context: PageContext) -> None:
        request = context.request
        if not all(map(is_one_line, request.path_params.values())):
            raise NotFound("There is no such page.")
        if self.action is not None:
            cookie = request.cookies.get(SESSION_COOKIE, "")
            context.signed_in = await run_in_threadpool(sessions.resume, context.store, cookie)
            caller = context.call.caller
            if (trial_id := request.path_params.get("trial_id")) is not None:
                context.shown_trial = await run_in_threadpool(view_trial, context.call, trial_id)
            caller.permit(
                self.action, trial_id, rehearsal=trial_id is not None and context.trial.mode == "test"
            )

    async def _attempt(self, context: PageContext) -> Response:
        lacks_totp = (
            context.signed_in and context.store.settings.require_totp and not context.signed_in.has_totp
        )
        if lacks_totp and self.path not in ALLOWED_WITHOUT_TOTP:
            return context.redirect("/account", "This service needs one-time codes. Set them up to go on.")
        last_turn = context.turn
        if context.signed_in and context.request.method == "POST":
            context.turn = secrets.token_hex(16)
        try:
            return await _run(self._view, context)
        except FieldErrors as invalid:
            context.errors = invalid.errors
            refusal: Refusal = InvalidRequest(" ".join(context.errors.values()))
        except ValidationError as invalid:
            context.errors = FieldErrors.of(invalid).errors
            refusal = InvalidRequest(" ".join(context.errors.values()))
        except sessions.WrongSecret as wrong:
            context.errors = {wrong.field: str(wrong)}
            refusal = Forbidden(str(wrong))
        except Refusal as refused:
            context.errors = {self._field_of(refused): _explained(refused)}
            refusal = refused
        # Until a form is known to have been used, every try of it keeps one key.
        context.keep_key = not isinstance(refusal, IdempotencyKeyReused)
        if context.keep_key:
            context.turn = last_turn
        if self._again is None or isinstance(refusal, Unauthenticated):
            raise refusal
        context.status = (await self._logged(context, refusal)).status
        return await _run(self._again, context)

    def _field_of(self, refusal: Refusal) -> str:
        named = refusal.errors[0].field if refusal.errors else WHOLE_FORM
        return self._error_fields.get(type(refusal), named)

    async def _logged(self, context: PageContext, refusal: Refusal) -> Refusal:
        if context.signed_in is None or self.action is None:
            return refusal
        trial_id = context.request.path_params.get("trial_id", "")
        return await record_refusal(
            context.call, self.action, trial_id if re.fullmatch(TRIAL_ID, trial_id) else None, refusal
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
        error_fields: Mapping[type[Refusal], str] | None = None,
        limit: int = MAX_BODY,
    ) -> Callable[[AnyView], AnyView]:
        def register(view: AnyView) -> AnyView:
            self.append(PageRoute("POST", self._prefix + path, action, view, again, error_fields, limit))
            return view

        return register
