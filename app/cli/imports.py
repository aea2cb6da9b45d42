"""`sealedlot trial import`"""

from pathlib import Path
from typing import Annotated

import typer

from app.cli import table_options as table
from app.cli.arguments import TrialId, pairs
from app.cli.client import route, upload, with_flags
from app.cli.output import As, Shape, notice, print_json, show_items
from app.core.errors import UnusableInput
from app.core.text import counted, printable

commands = typer.Typer()


@commands.command("import")
def import_list(
    trial: TrialId,
    path: Annotated[Path, typer.Argument(metavar="LIST", help="A csv, tsv or xlsx file.")],
    arm_column: Annotated[str | None, typer.Option(help="Left out: found by its usual names.")] = None,
    site_column: Annotated[str | None, typer.Option(help="Left out: found by its usual names.")] = None,
    code_column: Annotated[str | None, typer.Option(help="With it, each slot keeps its own code.")] = None,
    order_column: Annotated[str | None, typer.Option(help="Use rows in the order of its numbers.")] = None,
    factor_column: Annotated[
        list[str] | None, typer.Option(metavar="FACTOR=COLUMN", help="Repeatable.")
    ] = None,
    extend: Annotated[
        bool, typer.Option("--extend", help="Add these rows to a sealed trial's lists.")
    ] = False,
    reason: Annotated[str | None, typer.Option(help="Why the lists are extended.")] = None,
    encoding: table.Encoding = None,
    sheet: table.Sheet = None,
    delimiter: table.Delimiter = None,
    header_row: table.HeaderRow = None,
    multiline: table.Multiline = False,
    shape: As = Shape.TABLE,
) -> None:
    """Give a draft a list that was made elsewhere, and read the report on it."""
    if extend != (reason is not None):
        raise UnusableInput("--extend and --reason go together.")
    query = table.as_query(encoding, sheet, delimiter, header_row, multiline) | {"reason": reason}
    query |= {"arm_column": arm_column, "site_column": site_column, "code_column": code_column}
    query["order_column"] = order_column
    for factor, column in pairs("--factor-column", factor_column).items():
        query[f"factor_{factor}_column" if f"{factor}_column" in query else f"{factor}_column"] = column
    report = upload("POST" if extend else "PUT", route("trials", trial, "list"), path, **query)
    if shape is Shape.JSON:
        print_json(report)
        return
    show_items(report["strata"], shape, ["list", "slots", "arms"])
    print(f"\n{counted(report['slots'], 'slot')} in all.")
    for sentence in [
        *filter(None, [report.get("taken")]),
        *report["ignored"],
        *(f"Warning: {warning}" for warning in report["warnings"]),
    ]:
        notice(printable(with_flags(sentence)))
