"""What was typed into a form, and what was wrong with it."""

from collections.abc import AsyncGenerator, Mapping
from dataclasses import dataclass, field

from pydantic import ValidationError
from starlette.datastructures import FormData
from starlette.formparsers import FormParser, MultiPartException, MultiPartParser
from starlette.requests import Request

from app.core.errors import InvalidRequest
from app.core.validation import Mistake, mistakes
from app.web.bodies import read_body

WHOLE_FORM = ""
EMPTY = "Fill this in."


class FieldErrors(Exception):
    """Raised by a page, with a sentence for each field's name. WHOLE_FORM's goes at the form's top."""

    def __init__(self, errors: Mapping[str, str]) -> None:
        self.errors = dict(errors)

    @classmethod
    def of(cls, invalid: ValidationError) -> "FieldErrors":
        """For a model whose fields are named as the form's are."""
        errors: dict[str, str] = {}
        left_empty = {error["loc"] for error in invalid.errors() if error.get("input") in ("", None)}
        for mistake in mistakes(invalid.errors()):
            name = str(mistake.path[0]) if mistake.path else WHOLE_FORM
            errors.setdefault(name, EMPTY if mistake.path in left_empty else on_a_page(mistake))
        return cls(errors)


def on_a_page(mistake: Mistake) -> str:
    """The sentence to show beside a field."""
    if mistake.code == "required":
        return EMPTY
    return mistake.message.replace("`", "")


@dataclass
class Form:
    """One form of a page. `typed` is None unless this is the form that was just sent."""

    id: str
    typed: FormData | None = None
    errors: dict[str, str] = field(default_factory=dict)
    # Its idempotency key, so that a double click or a resent form does nothing twice.
    key: str = ""

    def value(self, name: str, default: object = "") -> object:
        return default if self.typed is None else self.typed.get(name, "")

    def has_any(self, *names: str) -> bool:
        return any(map(self.value, names))

    def chosen(self, name: str, value: str, default: bool = False) -> bool:
        return default if self.typed is None else value in self.typed.getlist(name)


async def read_form(request: Request, limit: int) -> FormData:
    body = await read_body(request, limit)

    async def stream() -> AsyncGenerator[bytes, None]:
        yield body
        yield b""

    try:
        if not request.headers.get("content-type", "").startswith("multipart/form-data"):
            return await FormParser(request.headers, stream()).parse()
        parser = MultiPartParser(request.headers, stream(), max_files=1)
        # Never spooled: an uploaded list must not lie on disk in clear.
        parser.spool_max_size = limit + 1
        return await parser.parse()
    except (MultiPartException, ValueError):
        raise InvalidRequest("The form cannot be read.") from None
