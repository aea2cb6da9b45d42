"""Options of every command that reads a table. Each is the field of `ReadOptions` with the same name."""

from typing import Annotated, Any

import typer


def _option(flag: str, metavar: str | None, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel="Where the file is ambiguous")


Encoding = Annotated[str | None, _option("--encoding", "NAME", "Such as cp1252, mac-roman or cp1250.")]
Sheet = Annotated[str | None, _option("--sheet", "NAME", "The workbook's sheet to read.")]
Delimiter = Annotated[str | None, _option("--delimiter", "NAME", "comma, semicolon, tab, pipe or space.")]
HeaderRow = Annotated[int | None, _option("--header-row", "ROW", "The header's row, counted from 1.")]
Multiline = Annotated[bool, _option("--multiline", "", "Quoted cells may run over several lines.")]


def as_query(*values: object) -> dict[str, Any]:
    """These options, given in the order above, as the service's query parameters."""
    names = ("encoding", "sheet", "delimiter", "header_row", "multiline")
    return {name: value for name, value in zip(names, values, strict=True) if value}
