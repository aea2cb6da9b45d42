"""The investigator's commands, for when something has gone wrong."""

from typing import Annotated

import typer

from app.cli.arguments import Episode, Levels, Number, Randomization, Reason, TrialId, if_given, pairs
from app.cli.client import Refused, call, route
from app.cli.enroll import ReceiptFile, show_enrollment
from app.cli.output import As, Shape, notice, require_folder, show, show_items
from app.core.errors import UnusableInput

commands = typer.Typer()

KINDS = (
    "stratum",
    "participant",
    "id_freed",
    "site",
    "kit_given",
    "outside",
    "randomized_in_error",
    "duplicate",
    "withdrawn",
    "reinstated",
)


@commands.command()
def correct(
    trial: TrialId,
    number: Number,
    kind: Annotated[str, typer.Option(help=f"One of: {', '.join(KINDS)}.")],
    reason: Reason,
    stratum: Levels = None,
    participant: Annotated[str | None, typer.Option(help="The right id, or the one to free.")] = None,
    duplicate_of: Annotated[str | None, typer.Option(help="The same person's other id.")] = None,
    site: Annotated[str | None, typer.Option(help="The right or new site.")] = None,
    kit: Annotated[str | None, typer.Option(help="The kit that was really given.")] = None,
    arm: Annotated[str | None, typer.Option(help="The arm that an outside assignment really gave.")] = None,
    swap: Annotated[
        bool, typer.Option("--swap", help="Whoever has the right id now gets this one's.")
    ] = False,
    join: Annotated[
        bool, typer.Option("--join", help="The right id's assignments are this person's too.")
    ] = False,
    shape: As = Shape.TABLE,
) -> None:
    """Record a mistake or a withdrawal. The arm, the number and the used slot stay."""
    body = {
        "kind": kind.replace("-", "_"),
        "reason": reason,
        "stratum": pairs("--stratum", stratum) or None,
        "participant": participant,
        "duplicate_of": duplicate_of,
    }
    body |= if_given(site=site, kit=kit, arm=arm, swap=swap or None, join=join or None)
    show(call("POST", route("trials", trial, "enrollments", number, "corrections"), body), shape)


@commands.command()
def unblind(
    trial: TrialId,
    number: Annotated[str | None, typer.Argument(help="The enrollment's number, such as AAA07.")] = None,
    *,
    reason: Reason,
    kit: Annotated[str | None, typer.Option(help="A kit that no record names, in place of a number.")] = None,
    shape: As = Shape.TABLE,
) -> None:
    """In an emergency, show one participant's arm. It is logged. `identify` finds the number."""
    if (number is None) == (kit is None):
        raise UnusableInput("Give the enrollment's number, or --kit. `sealedlot identify` finds the number.")
    path = route("trials", trial, "enrollments", number) if number else route("trials", trial, "kits")
    show(call("POST", f"{path}/unblinding", {"reason": reason} | if_given(kit=kit)), shape)


@commands.command()
def identify(
    trial: TrialId,
    who: Annotated[str, typer.Argument(help="An id, a number, a kit or a code.")],
    shape: As = Shape.TABLE,
) -> None:
    """Before unblinding, show whom a kit, code, id or number means. It shows no arm."""
    found = call("GET", route("trials", trial, "unblindings", "candidates"), who=who)["items"]
    if not found:
        raise Refused("Nobody at your sites has this id, number, kit or code.")
    show_items(found, shape, ["participant", "entered_as", "number", "site", "enrolled_at", "kits", "marks"])
    if any(candidate["participant"] is None for candidate in found):
        notice("No record names that kit. `sealedlot unblind --kit` shows its arm, and spends it.")


@commands.command()
def record_outside(
    trial: TrialId,
    participant: str,
    site: Annotated[str, typer.Option(help="The site's code.")],
    reason: Reason,
    stratum: Levels = None,
    randomization: Randomization = None,
    episode: Episode = None,
    arm: Annotated[str | None, typer.Option(help="The arm that was given.")] = None,
    kit: Annotated[str | None, typer.Option(help="The kit that was given, in place of --arm.")] = None,
    assigned_at: Annotated[str | None, typer.Option(help="Such as 2026-01-05T21:30Z. Left out: now.")] = None,
    receipt: ReceiptFile = None,
    shape: As = Shape.TABLE,
) -> None:
    """Record an assignment that the site made during an outage."""
    require_folder(receipt)
    body = {
        "participant": participant,
        "site": site,
        "stratum": pairs("--stratum", stratum),
        "reason": reason,
    }
    given = if_given(arm=arm, kit=kit, assigned_at=assigned_at, randomization=randomization, episode=episode)
    show_enrollment(call("POST", route("trials", trial, "outside-assignments"), body | given), receipt, shape)
