"""Arguments that several commands take."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from app.cli.output import notice
from app.core.errors import InvalidRequest, UnusableInput
from app.core.names import MAIN
from app.core.text import listed, printable, quoted

if TYPE_CHECKING:
    from pydantic import BaseModel

    from app.design.design import Design, Part

Parsed = TypeVar("Parsed", bound="BaseModel")

TrialId = Annotated[str, typer.Argument(metavar="TRIAL", help="The trial's id.")]
Number = Annotated[str, typer.Argument(help="The enrollment's number, such as AAA07.")]
Reason = Annotated[str, typer.Option(help="Kept as a note to the log. Leave personal data out.")]
DesignFile = Annotated[Path, typer.Argument(metavar="DESIGN", help="A design file, in JSON or TOML.")]
FileEncoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The file's, such as cp1250, if not UTF-8.")
]
Randomization = Annotated[
    str | None, typer.Option(metavar="NAME", help="In a trial that has several. Left out: main.")
]
Episode = Annotated[int | None, typer.Option(help="Where a person may be randomized afresh. Left out: 1.")]
Levels = Annotated[
    list[str] | None,
    typer.Option("--stratum", metavar="FACTOR=LEVEL", help="Once for each factor. With cuts, a number too."),
]


def if_given(**fields: object) -> dict[str, Any]:
    """The fields of a request whose flags were given. An older service then accepts the rest."""
    return {name: value for name, value in fields.items() if value not in (None, [], {})}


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


def read_settings(path: Path, encoding: str | None, flag: str = "--encoding") -> Any:
    """A file of JSON or TOML. It says so where it has to assume the encoding."""
    from app.tabular.documents import read_document

    document, notices = read_document(path, encoding, flag)
    for sentence in notices:
        notice(printable(sentence))
    return document


def read_design(path: Path, encoding: str | None, flag: str = "--encoding") -> "Design":
    from app.design.design import Design

    return validated(Design, read_settings(path, encoding, flag), path)


def read_randomization(
    path: Path, name: str | None, encoding: str | None, flag: str = "--encoding"
) -> "Part":
    """One randomization of a design file, with the file's seed. The main one, if none is named."""
    design = read_design(path, encoding, flag)
    if name is None and design.randomizations:
        notice(f"This is for {MAIN} alone. --randomization chooses among: {printable(listed(design.parts))}.")
    try:
        return design.part(name or MAIN).model_copy(update={"seed": design.seed})
    except InvalidRequest as unknown:
        raise UnusableInput(str(unknown)) from None


def refuse_repeated_columns(command: Any, arguments: list[str]) -> None:
    """The parser would keep the last of two columns that one option names, and say nothing."""
    for argument in arguments:
        command = getattr(command, "commands", {}).get(argument, command)
    for option in command.params:
        flag = option.opts[0]
        if flag.endswith("-column") and not option.multiple:
            named = {value for before, value in itertools.pairwise(arguments) if before == flag}
            named |= {argument.partition("=")[2] for argument in arguments if argument.startswith(f"{flag}=")}
            if len(named) > 1:
                raise UnusableInput(f"{flag} takes one column, and was given {len(named)}.")
