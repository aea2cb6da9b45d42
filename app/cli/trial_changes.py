"""`sealedlot trial`: states, amendments and the release."""

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.arguments import FileEncoding, Randomization, Reason, TrialId, if_given, pairs, read_settings
from app.cli.client import all_items, call, download, route
from app.cli.output import As, Output, Shape, notice, present, show, show_items
from app.core.errors import UnusableInput

commands = typer.Typer()

SiteCode = Annotated[str, typer.Argument(metavar="SITE", help="The site's code.")]
Why = Annotated[str | None, typer.Option("--reason", help="Kept as a note to the log.")]


def _post(trial: str, *path: str, shape: Shape, **body: Any) -> dict[str, Any]:
    reply = call("POST", route("trials", trial, *path), body)
    brief = ("id", "state", "sites", "factors", "approvals")
    show(reply, shape, hide=[name for name in reply if name not in brief])
    return reply


@commands.command()
def pause(trial: TrialId, reason: Reason, shape: As = Shape.TABLE) -> None:
    """Stop enrollment at every site, for now."""
    _post(trial, "pause", shape=shape, reason=reason)


@commands.command()
def resume(trial: TrialId, reason: Reason, shape: As = Shape.TABLE) -> None:
    """Open a paused trial again."""
    _post(trial, "resume", shape=shape, reason=reason)


@commands.command()
def close(trial: TrialId, reason: Reason, shape: As = Shape.TABLE) -> None:
    """End enrollment."""
    _post(trial, "close", shape=shape, reason=reason)


@commands.command()
def reopen(trial: TrialId, reason: Reason, shape: As = Shape.TABLE) -> None:
    """Take a closed trial to paused, with new lists."""
    _post(trial, "reopen", shape=shape, reason=reason)
    notice("Give the auditor a checkpoint, then resume.")


@commands.command()
def deactivate_site(trial: TrialId, site: SiteCode, reason: Reason, shape: As = Shape.TABLE) -> None:
    """Stop enrollment at one site."""
    _post(trial, "sites", site, "deactivate", shape=shape, reason=reason)


@commands.command()
def reactivate_site(trial: TrialId, site: SiteCode, reason: Reason, shape: As = Shape.TABLE) -> None:
    """Let a site enroll again."""
    _post(trial, "sites", site, "reactivate", shape=shape, reason=reason)


@commands.command()
def add_site(
    trial: TrialId,
    site: SiteCode,
    name: str | None = None,
    time_zone: Annotated[str | None, typer.Option(help="Such as Europe/London.")] = None,
    level: Annotated[
        list[str] | None,
        typer.Option(metavar="FACTOR=LEVEL", help="One that all of its participants have. Repeatable."),
    ] = None,
    unavailable_arm: Annotated[
        list[str] | None, typer.Option(metavar="ARM", help="An optional arm that it lacks. Repeatable.")
    ] = None,
    reason: Why = None,
    shape: As = Shape.TABLE,
) -> None:
    """Add a site, and seal its lists."""
    more = if_given(levels=pairs("--level", level), unavailable_arms=unavailable_arm, time_zone=time_zone)
    _post(trial, "sites", shape=shape, code=site, name=name, reason=reason, **more)


@commands.command()
def add_level(
    trial: TrialId,
    factor: str,
    level: str,
    reason: Why = None,
    randomization: Randomization = None,
    shape: As = Shape.TABLE,
) -> None:
    """Add a level to a factor, and seal its lists."""
    _post(
        trial,
        "levels",
        shape=shape,
        factor=factor,
        level=level,
        reason=reason,
        **if_given(randomization=randomization),
    )


@commands.command()
def extend(
    trial: TrialId,
    slots: Annotated[int, typer.Option(help="How many more for each list.")],
    reason: Reason,
    lists: Annotated[list[str] | None, typer.Option("--list", help="Only this list. Repeatable.")] = None,
    randomization: Randomization = None,
    shape: As = Shape.TABLE,
) -> None:
    """Seal more slots, for all lists or chosen ones."""
    _post(
        trial,
        "extensions",
        shape=shape,
        slots=slots,
        lists=lists or None,
        reason=reason,
        **if_given(randomization=randomization),
    )
    notice(f"Sealed {slots} more for each list. `trial slots` shows what is left.")


@commands.command()
def slots(
    trial: TrialId,
    low: Annotated[bool, typer.Option("--low", help="Only the lists that are running low.")] = False,
    shape: As = Shape.TABLE,
) -> None:
    """Show how many slots each list has left."""
    found = list(all_items(route("trials", trial, "lists"), low=low))
    show_items(found, shape, [*present(found, "randomization"), "list", "slots", "left", "low"])


@commands.command()
def low_lists(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """Name the lists that are running low (manager or statistician)."""
    found = list(all_items(route("trials", trial, "lists", "low")))
    show_items(found, shape, [*present(found, "randomization"), "list"])


@commands.command()
def set_caps(
    trial: TrialId,
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="JSON or TOML with `caps`, such as the design.")
    ],
    reason: Reason,
    randomization: Randomization = None,
    encoding: FileEncoding = None,
    shape: As = Shape.TABLE,
) -> None:
    """Replace the trial's caps."""
    if (caps := read_settings(path, encoding).get("caps")) is None:
        raise UnusableInput(f"{path} has no `caps`. To remove all caps, give an empty list.")
    body = {"caps": caps, "reason": reason} | if_given(randomization=randomization)
    show(call("PUT", route("trials", trial, "caps"), body), shape)


@commands.command()
def release(
    trial: TrialId,
    reason: Reason,
    locked: Annotated[
        bool, typer.Option("--database-locked", help="Confirm that the study database is locked.")
    ] = False,
    shape: As = Shape.TABLE,
) -> None:
    """Approve the release of a closed trial (statistician and analyst)."""
    if not locked:
        raise UnusableInput("Lock the study database first, then confirm it with --database-locked.")
    released = (
        _post(trial, "release", shape=shape, reason=reason, database_locked=True)["state"] == "released"
    )
    notice("The trial is released." if released else "Approved. The release waits for the other role.")


@commands.command()
def bundle(trial: TrialId, output: Output = None) -> None:
    """Download a released trial's bundle, for `sealedlot verify --release`."""
    download(route("trials", trial, "release"), output)
