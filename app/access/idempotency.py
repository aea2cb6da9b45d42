"""Safe repeats: with an idempotency key, a use case runs once, and a repeat gets its first reply."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, wraps
from typing import Any, ClassVar, Concatenate, ParamSpec, Protocol, Self, TypeVar, get_type_hints

from pydantic import BaseModel, TypeAdapter

from app.access.kept_replies import KeptReplies, KeyedRequest
from app.core.context import Call, HeldCommit
from app.core.errors import Refusal
from app.core.validation import omitted

Arguments = ParamSpec("Arguments")
Reply = TypeVar("Reply")

BeforeRepeat = Callable[[Call, Mapping[str, Any], Any], None]
"""Is given the call, its arguments and the kept reply.

It refuses a caller who may no longer see all of the reply, and logs a reply that shows an arm.
"""


class ShownOnce(BaseModel):
    """A reply with a token, link or secret, which is neither kept nor shown again."""

    secret_field: ClassVar[str]
    how_to_replace: ClassVar[str]

    notice: str | None = omitted("In a repeat, which has null in place of the secret: how to replace it.")

    def without_secret(self) -> Self:
        if not getattr(self, self.secret_field):
            return self
        notice = f"An earlier try did this, and its secret is shown only once. {self.how_to_replace}"
        return self.model_copy(update={self.secret_field: None, "notice": notice})


class Decorator(Protocol):
    def __call__(
        self, use_case: Callable[Concatenate[Call, Arguments], Reply], /
    ) -> Callable[Concatenate[Call, Arguments], Reply]: ...


def idempotent(before_repeat: BeforeRepeat) -> Decorator:
    """Make a use case honour its call's idempotency key. It must make its change through `call.write`."""

    def decorate(
        use_case: Callable[Concatenate[Call, Arguments], Reply], /
    ) -> Callable[Concatenate[Call, Arguments], Reply]:
        @wraps(use_case)
        def run(call: Call, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Reply:
            arguments = _named_arguments(use_case, args, kwargs)
            request = KeyedRequest.of(call, use_case.__name__, arguments)
            if request is None:
                return use_case(call, *args, **kwargs)
            replies: TypeAdapter[Reply] = _reply_type(use_case)

            kept = _find(call, request)
            if kept is None:
                try:
                    # The use case's transaction stays open to the end of this block, to take the reply in.
                    with ExitStack() as commit:
                        held = HeldCommit(commit)
                        reply = use_case(replace(call, held_commit=held), *args, **kwargs)
                        _keep(held, request, replies.dump_json(_without_secret(reply)))
                    return reply
                except Refusal as refusal:
                    # A twin of this call may have taken the lock first. Our own work was then rolled back.
                    if refusal.may_have_taken_effect or (kept := _find(call, request)) is None:
                        raise

            first_reply = replies.validate_json(kept)
            before_repeat(call, arguments, first_reply)
            call.repeat.happened = True
            return first_reply

        return run

    return decorate


def _named_arguments(use_case: Callable[..., Any], args: Any, kwargs: Any) -> dict[str, Any]:
    """All of a use case's arguments but the call."""
    bound = inspect.signature(use_case).bind(None, *args, **kwargs)
    bound.apply_defaults()
    return {name: value for name, value in bound.arguments.items() if name != "call"}


@cache
def _reply_type(use_case: Callable[..., Any]) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(use_case)["return"])


def _find(call: Call, request: KeyedRequest) -> bytes | None:
    with call.store.read() as tx:
        return KeptReplies(tx, [request]).find(request)


def _keep(held: HeldCommit, request: KeyedRequest, reply: bytes) -> None:
    if held.tx is None:
        raise RuntimeError("an idempotent use case must write through call.write")
    replies = KeptReplies(held.tx, [])
    replies.keep(request, reply)
    replies.save()


def _without_secret(reply: Reply) -> Reply:
    return reply.without_secret() if isinstance(reply, ShownOnce) else reply
