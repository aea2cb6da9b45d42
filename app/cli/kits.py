"""`sealedlot kit`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import table_options as table
from app.cli.arguments import Number, Reason, TrialId, pairs
from app.cli.client import all_items, call, download, format_for, route, upload, with_flags
from app.cli.enroll import ReceiptFile, show_with_receipt
from app.cli.output import As, Output, Shape, notice, require_folder, show_items
from app.core.errors import UnusableInput
from app.core.text import printable

commands = typer.Typer(help="Supply a blinded trial's kits (pharmacist).", no_args_is_help=True)

COLUMNS = ["code", "arm", "site", "status", "number"]
Counts = Annotated[list[str] | None, typer.Option("--count", metavar="ARM=N", help="Once for each arm.")]


def _counts(given: list[str] | None) -> dict[str, int] | None:
    try:
        return {arm: int(count) for arm, count in pairs("--count", given).items()} or None
    except ValueError:
        raise UnusableInput("--count takes ARM=N, with a whole number.") from None


def _post(trial: str, *path: str, shape: Shape, **body: Any) -> None:
    show_items(call("POST", route("trials", trial, "kits", *path), body)["items"], shape, COLUMNS[:4])


@commands.command()
def generate(trial: TrialId, counts: Counts, shape: As = Shape.TABLE) -> None:
    """Add kits with random codes to the depot."""
    _post(trial, shape=shape, counts=_counts(counts))


@commands.command("upload")
def upload_kits(
    trial: TrialId,
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A table of kit codes and arms.")],
    kit_column: str | None = None,
    arm_column: str | None = None,
    encoding: table.Encoding = None,
    sheet: table.Sheet = None,
    delimiter: table.Delimiter = None,
    header_row: table.HeaderRow = None,
    multiline: table.Multiline = False,
    shape: As = Shape.TABLE,
) -> None:
    """Add kits with codes made elsewhere to the depot."""
    reading = table.as_query(encoding, sheet, delimiter, header_row, multiline)
    reply = upload(
        "POST",
        route("trials", trial, "kits", "uploads"),
        path,
        kit_column=kit_column,
        arm_column=arm_column,
        **reading,
    )
    show_items(reply["items"], shape, COLUMNS[:4])
    for sentence in reply["ignored"]:
        notice(printable(with_flags(sentence)))


@commands.command()
def ship(
    trial: TrialId,
    site: str,
    counts: Counts = None,
    kits: Annotated[list[str] | None, typer.Option("--kit", help="This very kit. Repeatable.")] = None,
    shape: As = Shape.TABLE,
) -> None:
    """Put kits on a site's shelf, once they have arrived."""
    _post(trial, "shipments", shape=shape, site=site, counts=_counts(counts), kits=kits or None)


@commands.command()
def mark(
    trial: TrialId,
    kits: list[str],
    status: Annotated[str, typer.Option(help="damaged or expired.")],
    reason: Reason,
    shape: As = Shape.TABLE,
) -> None:
    """Take kits out of use for good."""
    _post(trial, "marks", shape=shape, kits=kits, status=status, reason=reason)


@commands.command("list")
def list_kits(
    trial: TrialId, site: str | None = None, status: str | None = None, shape: As = Shape.TABLE
) -> None:
    """List kits, with their arms."""
    show_items(all_items(route("trials", trial, "kits"), site=site, status=status), shape, COLUMNS)


@commands.command()
def stock(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """Show how many kits of each arm the depot and each site hold."""
    held = all_items(route("trials", trial, "kits", "stock"))
    named = (each | {"site": each["site"] or "(depot)"} for each in held)
    show_items(held if shape is Shape.JSON else named, shape, ["site", "available", "can_enroll"])


@commands.command()
def export(trial: TrialId, format: str | None = None, output: Output = None) -> None:
    """Write the kit list as csv or xlsx, for labelling."""
    download(
        route("trials", trial, "kits", "export"), output, format=format_for(output, format, "csv", "xlsx")
    )


@commands.command()
def replace(
    trial: TrialId,
    number: Number,
    kit: Annotated[str, typer.Option(help="The kit to replace.")],
    reason: Reason,
    receipt: ReceiptFile = None,
    shape: As = Shape.TABLE,
) -> None:
    """Give a participant another kit of the same arm (investigator or pharmacist)."""
    require_folder(receipt)
    reply = call("POST", route("trials", trial, "enrollments", number, "kit"), {"kit": kit, "reason": reason})
    show_with_receipt(reply, receipt, shape)
