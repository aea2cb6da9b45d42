"""What was typed into a form, and what was wrong with it."""

from collections.abc import AsyncGenerator, Mapping
from dataclasses import dataclass, field

from pydantic import ValidationError
from starlette.datastructures import FormData
from starlette.formparsers import FormParser, MultiPartException, MultiPartParser
from starlette.requests import Request

from app.core.errors import InvalidRequest
from app.core.validation import explain
from app.web.bodies import read_body

WHOLE_FORM = ""


class FieldErrors(Exception):
    """Raised by a page, with a sentence for each field's name. WHOLE_FORM's goes at the form's top."""

    def __init__(self, errors: Mapping[str, str]) -> None:
        self.errors = dict(errors)

    @classmethod
    def of(cls, invalid: ValidationError) -> "FieldErrors":
        errors: dict[str, str] = {}
        for error in invalid.errors():
            empty = error["type"] == "missing" or error.get("input") in ("", None)
            sentence = (
                explain([{**error, "loc": ()}])
                .replace("The document", "This")
                .replace("String should", "This must")
            )
            errors.setdefault(
                str(error["loc"][0]) if error["loc"] else WHOLE_FORM, "Fill this in." if empty else sentence
            )
        return cls(errors)


@dataclass
class Form:
    """One form of a page. `typed` is None unless this is the form that was just sent."""

    id: str
    typed: FormData | None = None
    errors: dict[str, str] = field(default_factory=dict)

    def value(self, name: str, default: object = "") -> object:
        return default if self.typed is None else self.typed.get(name, "")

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
