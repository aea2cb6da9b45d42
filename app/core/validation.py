"""Field types for users' input, and sentences for what was wrong with it."""

import itertools
import json
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, NoReturn

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

from app.core.errors import FieldError, Refusal
from app.core.text import as_text, fold, is_one_line, printable, quoted

MAX_DEPTH = 20
TOO_MANY_DIGITS = "has a number with too many digits"
TRIAL_ID = r"^[a-z0-9-]{1,64}$"

FieldPath = tuple[str | int, ...]
PydanticErrors = Iterable[Mapping[str, Any]]


class Model(BaseModel):
    """Validated once, then frozen. Errors never quote the input, which may hold a seed."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


def _trimmed(value: object) -> object:
    text = as_text(value)
    return text.strip() if isinstance(text, str) else text


def _one_line(text: str) -> str:
    if not is_one_line(text):
        raise InvalidField("must have no control character or line break", code="wrong_format")
    # Compatibility characters can grow 18-fold when folded, past what an index holds.
    if not 0 < len(fold(text)) <= 3 * len(text):
        raise InvalidField("must be ordinary, visible text", code="wrong_format")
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
        raise InvalidField("must not be blank", code="too_short")
    if not is_one_line("".join(text.split())):
        raise InvalidField("must be text, with no control characters but line breaks", code="wrong_format")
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
    return Field(default=None, exclude_if=partial(operator.is_, None), description=description)


def unless_set(default: Any, description: str, **limits: Any) -> Any:
    """A field that format 1 lacks.

    It is not written at its default, so that format's verifier still agrees.
    """
    return Field(default, exclude_if=lambda value: value == default, description=description, **limits)


class Reasoned(Model):
    reason: Reason


class InvalidField(ValueError):
    """Raised by a validator, to give its error a stable code and the field that is at fault.

    `path` starts at the value that is being validated. The message is either a sentence without its full
    stop, or what follows a field's name, such as "must be even".
    """

    def __init__(self, message: str, *, code: str, path: FieldPath = ()) -> None:
        super().__init__(message)
        self.code = code
        self.path = path


# Our code and wording, for pydantic's types of error. Braces take a limit of the model, never the input.
_WORDING: dict[tuple[str, ...], tuple[str, str]] = {
    ("missing",): ("required", "is required"),
    ("union_tag_not_found",): ("required", "needs a `kind`"),
    ("extra_forbidden",): ("unknown_field", "is not a known field"),
    ("model_type", "model_attributes_type", "dict_type"): ("wrong_type", "must be a JSON object"),
    ("tuple_type", "list_type", "set_type", "frozen_set_type"): ("wrong_type", "must be a list"),
    ("string_type", "string_unicode"): ("wrong_type", "must be text"),
    ("int_type", "int_parsing", "int_from_float"): ("wrong_type", "must be a whole number"),
    ("float_type", "float_parsing", "finite_number"): ("wrong_type", "must be a number"),
    ("bool_type", "bool_parsing"): ("wrong_type", "must be true or false"),
    ("none_required",): ("wrong_type", "must be null"),
    ("literal_error", "enum"): ("not_a_choice", "must be {expected}"),
    ("union_tag_invalid",): ("not_a_choice", "needs a `kind` that is one of {expected_tags}"),
    ("greater_than",): ("too_small", "must be greater than {gt}"),
    ("greater_than_equal",): ("too_small", "must be at least {ge}"),
    ("less_than",): ("too_large", "must be less than {lt}"),
    ("less_than_equal",): ("too_large", "must be at most {le}"),
    ("int_parsing_size",): ("too_large", "has too many digits"),
    ("string_too_short",): ("too_short", "must have at least {min_length} character{s}"),
    ("string_too_long",): ("too_long", "must have at most {max_length} character{s}"),
    ("too_short",): ("too_few", "must have at least {min_length} item{s}"),
    ("too_long",): ("too_many", "must have at most {max_length} item{s}"),
    ("string_pattern_mismatch",): ("wrong_format", "must match the pattern {pattern}"),
    ("json_invalid",): ("wrong_format", "is not JSON"),
    ("date_type", "date_parsing", "date_from_datetime_parsing", "date_from_datetime_inexact"): (
        "wrong_format",
        "must be a date, such as 2030-01-31",
    ),
    ("datetime_type", "datetime_parsing", "datetime_from_date_parsing"): (
        "wrong_format",
        "must be a date and time, such as 2030-01-31T09:30:00Z",
    ),
    ("timezone_aware",): ("wrong_format", "must have a time zone, such as Z or +01:00"),
    ("url_type", "url_parsing", "url_scheme", "url_syntax_violation"): ("wrong_format", "must be a URL"),
}
_WORDING_BY_TYPE = {name: wording for names, wording in _WORDING.items() for name in names}
_OTHER_WORDING = ("invalid", "is not valid")
# A value that fits no member of a union has an error for each, whose path ends in the member's name.
_UNION_MEMBERS = {("str", "string_type"), ("bool", "bool_type"), ("int", "int_type"), ("float", "float_type")}
_PREDICATES = ("must ", "is ", "has ", "can ", "needs ")
MAX_EXPLAINED = 5
MAX_LISTED = 200


@dataclass(frozen=True)
class Mistake:
    """One of pydantic's errors, with our code and in our words."""

    path: FieldPath
    code: str
    text: str
    """A sentence without its full stop, or what follows a field's name."""
    found_at: FieldPath
    """Where the validator ran. That of a whole model can blame one of its fields, which `path` then names."""

    @property
    def field(self) -> str:
        """The path as the API writes it, such as `arms[0].code`."""
        return _written(self.path)

    @property
    def message(self) -> str:
        """A sentence to show beside the field."""
        if self.text.startswith(_PREDICATES):
            subject = "This" if self.path else "The document"
            return f"{subject} {self.text}."
        return f"{self.text[:1].upper()}{self.text[1:]}."

    @property
    def explanation(self) -> str:
        """A sentence to show alone, which names the field unless the text does."""
        if self.found_at:
            return f"{_written(self.found_at)}: {self.text}."
        if self.path and self.text.startswith(_PREDICATES):
            return f"{self.field}: {self.text}."
        return self.message


def mistakes(errors: PydanticErrors) -> list[Mistake]:
    """Reword pydantic's errors, up to MAX_LISTED, leaving out those that only follow from others."""
    found = [_mistake(error) for error in itertools.islice(errors, MAX_LISTED)]
    # A list whose items were refused is also reported as too short.
    with_wrong_items = {mistake.path[:end] for mistake in found for end in range(len(mistake.path))}
    causes = [
        mistake for mistake in found if mistake.code != "too_few" or mistake.path not in with_wrong_items
    ]
    return list(dict.fromkeys(causes))


def explain(errors: PydanticErrors) -> str:
    """The first few of pydantic's errors, as sentences that name each field."""
    return " ".join(mistake.explanation for mistake in mistakes(errors)[:MAX_EXPLAINED])


def field_errors(errors: PydanticErrors) -> list[FieldError]:
    """Pydantic's errors, each with its field's path, a stable code and a sentence."""
    return [FieldError(mistake.field, mistake.code, mistake.message) for mistake in mistakes(errors)]


def invalid(kind: type[Refusal], errors: PydanticErrors) -> Refusal:
    """A refusal of this kind, whose cause explains pydantic's errors and whose `errors` lists them."""
    errors = list(errors)
    return kind(explain(errors), errors=field_errors(errors))


def _mistake(error: Mapping[str, Any]) -> Mistake:
    # Pydantic marks an error in an object's key with a last part that is no field.
    found_at = tuple(part for part in error["loc"] if part != "[key]")
    for at, part in enumerate(found_at):
        if part == "method" and (at == 0 or isinstance(found_at[at - 1], int)):
            # It also puts a method's kind into the path, which the document does not have.
            found_at = found_at[: at + 1] + found_at[at + 2 :]
            break
    context = error.get("ctx", {})
    raised = context.get("error")
    if isinstance(raised, InvalidField):
        return Mistake((*found_at, *raised.path), raised.code, _shown(raised), found_at)
    if error["type"] == "value_error" and raised:
        return Mistake(found_at, "invalid", _shown(raised), found_at)
    if found_at and (found_at[-1], error["type"]) in _UNION_MEMBERS:
        field = found_at[:-1]
        return Mistake(field, "wrong_type", "must be a single value, such as text or a number", field)

    code, wording = _WORDING_BY_TYPE.get(error["type"], _OTHER_WORDING)
    if context.get("pattern") == TRIAL_ID:
        wording = "must be 1 to 64 lower-case letters, digits and hyphens"
    limits = {name: _limit(value) for name, value in context.items()}
    length = context.get("min_length", context.get("max_length"))
    text = wording.format(**limits, s="" if length == 1 else "s")
    return Mistake(found_at, code, text, found_at)


def _limit(value: object) -> str:
    if isinstance(value, int | float) and float(value).is_integer():
        return f"{int(value):,}"
    return str(value)


def _shown(raised: object) -> str:
    return printable(str(raised)[:400])


def _written(path: FieldPath) -> str:
    written = ""
    for part in path:
        if isinstance(part, int):
            written += f"[{part}]"
        else:
            written += f".{part[:60]}"
    return printable(written.removeprefix("."))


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
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in inner)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise ValueError(f"has the field {quoted(name)} twice")
        fields[name] = value
    return fields


def _constant(name: str) -> NoReturn:
    raise ValueError(f"has {name}, which is not a JSON number")


def _integer(digits: str) -> int:
    try:
        return int(digits)
    except ValueError:
        raise ValueError(TOO_MANY_DIGITS) from None


_decoder = json.JSONDecoder(object_pairs_hook=_object, parse_constant=_constant, parse_int=_integer)
