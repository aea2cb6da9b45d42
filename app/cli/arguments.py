"""Arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from app.core.errors import UnusableInput
from app.core.text import quoted

if TYPE_CHECKING:
    from pydantic import BaseModel

    from app.design.design import Design

Parsed = TypeVar("Parsed", bound="BaseModel")

TrialId = Annotated[str, typer.Argument(metavar="TRIAL", help="The trial's id.")]
Number = Annotated[str, typer.Argument(help="The enrollment's number, such as AAA07.")]
Reason = Annotated[str, typer.Option(help="Kept as a note to the log. Leave personal data out.")]
DesignFile = Annotated[Path, typer.Argument(metavar="DESIGN", help="A design file, in JSON or TOML.")]
Levels = Annotated[
    list[str] | None, typer.Option("--stratum", metavar="FACTOR=LEVEL", help="Once for each factor.")
]


def items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in found:
            raise UnusableInput(f"{flag} takes NAME=VALUE, with each name once. It got {quoted(text)}.")
        found[name] = value
    return found


def validated(model: type[Parsed], document: Any, source: object = "") -> Parsed:
    from pydantic import ValidationError

    from app.core.validation import explain

    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise UnusableInput(f"{source}{': ' if source else ''}{explain(error.errors())}") from None


def read_design(path: Path) -> "Design":
    from app.design.design import Design
    from app.tabular.documents import read_document

    return validated(Design, read_document(path), path)
