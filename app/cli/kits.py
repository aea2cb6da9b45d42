"""`sealedlot kit`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import table_options as table
from app.cli.arguments import Number, Reason, TrialId, if_given, pairs
from app.cli.client import all_items, call, download, format_for, route, upload, with_flags
from app.cli.enroll import ReceiptFile, show_with_receipt
from app.cli.output import (
    As,
    Output,
    Shape,
    notice,
    present,
    print_json,
    require_folder,
    show,
    show_items,
    show_warnings,
)
from app.core.errors import UnusableInput
from app.core.text import printable

commands = typer.Typer(help="Supply and give a blinded trial's kits.", no_args_is_help=True)

COLUMNS = ["code", "arm", "site", "status", "number"]
KitCodes = Annotated[list[str], typer.Argument(metavar="KIT...", help="The kits' codes.")]
NamedKits = Annotated[list[str] | None, typer.Option("--kit", help="This very kit. Repeatable.")]
Expires = Annotated[str | None, typer.Option(metavar="DATE", help="The last day of use, such as 2027-12-31.")]
Heading = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="Its heading, or `none` to leave it out.")
]
Counts = Annotated[list[str] | None, typer.Option("--count", metavar="ARM=N", help="Once for each arm.")]


def _counts(given: list[str] | None) -> dict[str, int] | None:
    try:
        return {arm: int(count) for arm, count in pairs("--count", given).items()} or None
    except ValueError:
        raise UnusableInput("--count takes ARM=N, with a whole number.") from None


def _post(trial: str, *path: str, shape: Shape, **body: Any) -> None:
    _show_kits(call("POST", route("trials", trial, "kits", *path), body), shape)


def _show_kits(reply: dict[str, Any], shape: Shape) -> None:
    show_items(reply["items"], shape, [*COLUMNS[:4], *present(reply["items"], "lot", "expires")])
    show_warnings(reply)


@commands.command()
def generate(
    trial: TrialId,
    counts: Counts,
    lot: Annotated[str | None, typer.Option(help="As on their labels.")] = None,
    expires: Expires = None,
    shape: As = Shape.TABLE,
) -> None:
    """Add kits with random codes to the depot."""
    _post(trial, shape=shape, counts=_counts(counts), **if_given(lot=lot, expires=expires))


@commands.command("upload")
def upload_kits(
    trial: TrialId,
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A table of kit codes and arms.")],
    kit_column: str | None = None,
    arm_column: str | None = None,
    lot_column: Heading = None,
    expires_column: Heading = None,
    status_column: Heading = None,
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
        lot_column=lot_column,
        expires_column=expires_column,
        status_column=status_column,
        **reading,
    )
    _show_kits(reply, shape)
    for sentence in [*filter(None, [reply.get("taken")]), *reply["ignored"]]:
        notice(printable(with_flags(sentence)))


@commands.command()
def ship(
    trial: TrialId,
    site: str,
    counts: Counts = None,
    kits: NamedKits = None,
    shape: As = Shape.TABLE,
) -> None:
    """Put kits on a site's shelf, once they have arrived."""
    _post(trial, "shipments", shape=shape, site=site, counts=_counts(counts), kits=kits or None)


@commands.command()
def mark(
    trial: TrialId,
    kits: list[str],
    status: Annotated[str, typer.Option(help="damaged, expired, missing, quarantined, or available again.")],
    reason: Reason,
    shape: As = Shape.TABLE,
) -> None:
    """Write kits off, put them in quarantine, or end that."""
    _post(trial, "marks", shape=shape, kits=kits, status=status, reason=reason)


@commands.command("list")
def list_kits(
    trial: TrialId, site: str | None = None, status: str | None = None, shape: As = Shape.TABLE
) -> None:
    """List kits, with their arms."""
    kits = list(all_items(route("trials", trial, "kits"), site=site, status=status))
    show_items(kits, shape, [*COLUMNS, *present(kits, "lot", "expires")])


@commands.command()
def stock(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """Show how many kits of each arm the depot and each site hold."""
    held = list(all_items(route("trials", trial, "kits", "stock")))
    named = (place | {"site": place["site"] or "(depot)"} for place in held)
    columns = ["site", "available", "can_enroll", *present(held, "in_transit", "quarantined", "too_old")]
    show_items(held if shape is Shape.JSON else named, shape, columns)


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


@commands.command()
def dispense(
    trial: TrialId,
    number: Number,
    visit: Annotated[str, typer.Option(help="The visit's name.")],
    receipt: ReceiptFile = None,
    shape: As = Shape.TABLE,
) -> None:
    """Give a participant the kits of a visit (site staff)."""
    require_folder(receipt)
    reply = call("POST", route("trials", trial, "enrollments", number, "dispensings"), {"visit": visit})
    show_with_receipt(reply, receipt, shape)
    if reply.is_repeat:
        notice("This is a repeat. These kits were dispensed before, and no others are due for this visit.")


def _show_order(reply: dict[str, Any], shape: Shape) -> None:
    show(reply, shape, hide=["kits"])
    if shape is Shape.TABLE:
        print()
        show_items(reply["kits"], shape, ["code", "lot", "expires", "status"])


@commands.command()
def order(
    trial: TrialId, site: str, counts: Counts = None, kits: NamedKits = None, shape: As = Shape.TABLE
) -> None:
    """Pick kits for a site, and put them in transit. With no kits or counts, it is the site's first order."""
    body = {"site": site, "counts": _counts(counts), "kits": kits or None}
    _show_order(call("POST", route("trials", trial, "kits", "orders"), body), shape)


@commands.command()
def orders(
    trial: TrialId,
    site: str | None = None,
    status: Annotated[str | None, typer.Option(help="in_transit or received.")] = None,
    shape: As = Shape.TABLE,
) -> None:
    """List the orders for your sites."""
    found = all_items(route("trials", trial, "kits", "orders"), site=site, status=status)
    show_items(found, shape, ["id", "site", "status", "count", "ordered_at", "ordered_by", "received_at"])


@commands.command()
def slip(trial: TrialId, order: str, shape: As = Shape.TABLE) -> None:
    """Show an order's packing slip, which has no arm."""
    _show_order(call("GET", route("trials", trial, "kits", "orders", order)), shape)


@commands.command()
def receive(
    trial: TrialId,
    order: str,
    damaged: Annotated[list[str] | None, typer.Option(metavar="KIT", help="Repeatable.")] = None,
    missing: Annotated[list[str] | None, typer.Option(metavar="KIT", help="Repeatable.")] = None,
    quarantine: Annotated[
        bool, typer.Option("--quarantine", help="Hold the rest back, as after heat.")
    ] = False,
    shape: As = Shape.TABLE,
) -> None:
    """Confirm that an order has arrived (site staff)."""
    body = {"damaged": damaged or [], "missing": missing or [], "quarantine": quarantine}
    _show_order(call("POST", route("trials", trial, "kits", "orders", order, "receipt"), body), shape)


@commands.command("return")
def return_kits(trial: TrialId, kits: KitCodes, reason: Reason, shape: As = Shape.TABLE) -> None:
    """Record that unused kits are back at the depot."""
    _post(trial, "returns", shape=shape, kits=kits, reason=reason)


@commands.command()
def set_expiry(
    trial: TrialId,
    expires: Expires,
    reason: Reason,
    lot: Annotated[str | None, typer.Option(help="Every unspent kit of this lot.")] = None,
    kits: NamedKits = None,
    shape: As = Shape.TABLE,
) -> None:
    """Give unspent kits a new expiry date."""
    _post(trial, "expiry", shape=shape, expires=expires, reason=reason, lot=lot, kits=kits or None)


@commands.command()
def status(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """Show which of your sites are low or cannot enroll (any role)."""
    reply = call("GET", route("trials", trial, "kits", "status"))
    if shape is Shape.JSON:
        print_json(reply)
        return
    columns = ["site", "can_enroll", "low", "needs_first_order", "in_transit"]
    show_items(reply["sites"], shape, [*columns, *present(reply["sites"], "order_waits")])
    if reply.get("depot_low"):
        notice("The depot is low.")
    show_warnings(reply)


@commands.command()
def shelf(trial: TrialId, site: str | None = None, shape: As = Shape.TABLE) -> None:
    """List the codes and dates of the unspent kits at your sites, with no arm (site staff)."""
    found = all_items(route("trials", trial, "kits", "shelf"), site=site)
    show_items(found, shape, ["site", "code", "lot", "expires", "status", "usable"])


@commands.command()
def history(trial: TrialId, kit: str, shape: As = Shape.TABLE) -> None:
    """Show all that has happened to one kit."""
    reply = call("GET", route("trials", trial, "kits", "history"), code=kit)
    show(reply, shape, hide=["history"])
    if shape is Shape.TABLE:
        print()
        show_items(reply["history"], shape, ["time", "by", "what", "expires"])


@commands.command()
def accountability(trial: TrialId, format: str | None = None, output: Output = None) -> None:
    """Write how many kits have each status, by place, arm and lot, as csv or xlsx."""
    path = route("trials", trial, "kits", "accountability")
    download(path, output, format=format_for(output, format, "csv", "xlsx"))
