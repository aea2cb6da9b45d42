"""The investigator's commands, for when something has gone wrong."""

from typing import Annotated

import typer

from app.cli.arguments import Episode, Levels, Number, Randomization, Reason, TrialId, if_given, pairs
from app.cli.client import call, route
from app.cli.enroll import ReceiptFile, show_enrollment
from app.cli.output import As, Shape, require_folder, show

commands = typer.Typer()


@commands.command()
def correct(
    trial: TrialId,
    number: Number,
    kind: Annotated[
        str, typer.Option(help="stratum, participant, randomized_in_error, duplicate or withdrawn.")
    ],
    reason: Reason,
    stratum: Levels = None,
    participant: Annotated[str | None, typer.Option(help="The right id.")] = None,
    duplicate_of: Annotated[str | None, typer.Option(help="The same person's other id.")] = None,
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
    show(call("POST", route("trials", trial, "enrollments", number, "corrections"), body), shape)


@commands.command()
def unblind(trial: TrialId, number: Number, reason: Reason, shape: As = Shape.TABLE) -> None:
    """In an emergency, show one participant's arm. It is logged."""
    show(call("POST", route("trials", trial, "enrollments", number, "unblinding"), {"reason": reason}), shape)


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
