"""Field types for users' input, and sentences for what was wrong with it."""

import json
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, NoReturn

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

from app.core.errors import FieldError
from app.core.text import as_text, fold, is_one_line, printable, quoted

MAX_DEPTH = 20
TRIAL_ID = r"^[a-z0-9-]{1,64}$"


class Model(BaseModel):
    """Validated once, then frozen. Errors never quote the input, which may hold a seed."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


def _trimmed(value: object) -> object:
    text = as_text(value)
    return text.strip() if isinstance(text, str) else text


def _one_line(text: str) -> str:
    if not is_one_line(text):
        raise ValueError("must have no control character or line break")
    # Compatibility characters can grow 18-fold when folded, past what an index holds.
    if not 0 < len(fold(text)) <= 3 * len(text):
        raise ValueError("must be ordinary, visible text")
    return text


def line(most: int) -> Any:
    """Annotations for one trimmed line of text. A number stands for its text."""
    return (
        Field(min_length=1, max_length=most),
        BeforeValidator(_trimmed, json_schema_input_type=Annotated[str, Field(max_length=most)] | int),
        AfterValidator(_one_line),
    )


Line40 = Annotated[str, *line(40)]
Line50 = Annotated[str, *line(50)]
Line100 = Annotated[str, *line(100)]
Line300 = Annotated[str, *line(300)]


def _prose(text: str) -> str:
    if not fold(text):
        raise ValueError("must not be blank")
    if not is_one_line("".join(text.split())):
        raise ValueError("must be text, with no control characters but line breaks")
    return text.strip()


Reason = Annotated[
    str,
    Field(min_length=1, max_length=2000, description="Kept as a note to the log. Leave personal data out."),
    AfterValidator(_prose),
]
TrialId = Annotated[str, StringConstraints(pattern=TRIAL_ID)]
Count = Annotated[int, Field(strict=True, ge=1)]
Flag = Annotated[bool, Field(strict=True)]


def omitted(description: str) -> Any:
    """A field of a reply that is left out where it is None."""
    return Field(default=None, exclude_if=lambda value: value is None, description=description)


class Reasoned(Model):
    reason: Reason


_SENTENCES = {
    "missing": "is required",
    "extra_forbidden": "is not a known field",
    "model_attributes_type": "must be a JSON object",
    "model_type": "must be a JSON object",
    "tuple_type": "must be a list",
    "union_tag_not_found": "needs a `kind`",
}


def explain(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's errors as sentences that name each field."""
    errors = list(errors)
    # A list whose items were refused is also reported as too short, which is noise.
    causes = [error for error in errors if error["type"] != "too_short"] or errors
    sentences = list(dict.fromkeys(_sentence(error) for error in causes[:5]))
    return " ".join(sentences)


def field_errors(errors: Iterable[Mapping[str, Any]]) -> list[FieldError]:
    """Pydantic's errors, each with its field's path and a code."""
    return [FieldError(_path(error), error["type"], _sentence({**error, "loc": ()})) for error in errors]


def _path(error: Mapping[str, Any]) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part[:60]}" for part in error["loc"])
    return printable("".join(parts).removeprefix("."))


def _sentence(error: Mapping[str, Any]) -> str:
    place = _path(error)
    message = _SENTENCES.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    if error.get("ctx", {}).get("pattern") == TRIAL_ID:
        message = "must be 1 to 64 lower-case letters, digits and hyphens"
    if not place:
        return f"{message}." if message[0].isupper() else f"The document {message}."
    return f"{place}: {printable(message[:400])}."


def strict_json(text: str) -> Any:
    """Parse JSON, refusing what parsers disagree about. Raises ValueError with a sentence."""
    try:
        value = _decoder.decode(text)
        if text.count("[") + text.count("{") > MAX_DEPTH and _is_deeper(value, MAX_DEPTH):
            raise RecursionError
        return value
    except json.JSONDecodeError as error:
        raise ValueError(f"is not JSON: {error.msg} at line {error.lineno}, column {error.colno}") from None
    except RecursionError:
        raise ValueError(f"is nested deeper than the limit of {MAX_DEPTH} levels") from None


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(each, levels - 1) for each in inner)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise ValueError(f"has the field {quoted(name)} twice")
        fields[name] = value
    return fields


def _constant(name: str) -> NoReturn:
    raise ValueError(f"has {name}, which is not a JSON number")


_decoder = json.JSONDecoder(object_pairs_hook=_object, parse_constant=_constant)
