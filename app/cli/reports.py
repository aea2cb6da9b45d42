"""`sealedlot report`"""

from typing import Annotated

import typer

from app.cli.arguments import TrialId
from app.cli.client import all_items, call, download, format_for, route
from app.cli.output import As, Output, Shape, present, print_json, show_items
from app.core.text import printable

commands = typer.Typer(help="Exports and reports, as your role may see them.", no_args_is_help=True)


@commands.command()
def enrollments(
    trial: TrialId,
    format: Annotated[str | None, typer.Option(help="csv, xlsx or odm (CDISC ODM 1.3.2, FILE.xml).")] = None,
    output: Output = None,
) -> None:
    """Export the enrollments."""
    if format is None and output and output.suffix.lower() == ".xml":
        format = "odm"
    chosen = format_for(output, format, "csv", "xlsx", "odm")
    download(route("trials", trial, "export"), output, format=chosen)


@commands.command()
def recruitment(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """Enrollments by site and month."""
    items = all_items(route("trials", trial, "reports", "recruitment"))
    show_items(items, shape, ["site", "month", "enrolled", "outside"])


@commands.command()
def balance(
    trial: TrialId,
    period: Annotated[int | None, typer.Option(help="Only this period.")] = None,
    randomization: Annotated[str | None, typer.Option(help="Only this randomization.")] = None,
    shape: As = Shape.TABLE,
) -> None:
    """Each arm's count, by site and factor (analyst)."""
    path = route("trials", trial, "reports", "balance")
    found = list(all_items(path, period=period, randomization=randomization))
    show_items(found, shape, [*present(found, "randomization"), "by", "factor", "level", "arms"])


@commands.command()
def unblindings(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """Who was unblinded, by whom and when."""
    columns = ["participant", "entered_as", "number", "site", "unblinded_by", "unblinded_at", "entry"]
    columns.append("unrecorded_kit")
    show_items(all_items(route("trials", trial, "unblindings")), shape, columns)


@commands.command()
def methods(
    trial: TrialId,
    final: Annotated[
        bool, typer.Option("--final", help="The final report's version, with block sizes.")
    ] = False,
    shape: As = Shape.TABLE,
) -> None:
    """The paragraphs on allocation that SPIRIT and CONSORT ask for."""
    reply = call(
        "GET", route("trials", trial, "reports", "methods"), version="final" if final else "protocol"
    )
    if shape is Shape.JSON:
        print_json(reply)
        return
    for heading, text in reply["paragraphs"].items():
        print(f"{heading.replace('_', ' ').capitalize()}\n{printable(text)}\n")
