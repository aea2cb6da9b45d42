"""`sealedlot audit`"""

from typing import Annotated

import typer

from app.cli.arguments import Reason, TrialId
from app.cli.client import call, download, format_for, route
from app.cli.output import As, Output, Shape, show
from app.core.errors import UnusableInput

commands = typer.Typer(help="Fetch logs, checkpoints and the verifier key (auditor).", no_args_is_help=True)

Trial = Annotated[str | None, typer.Argument(help="The trial's id.")]
Service = Annotated[bool, typer.Option("--service", help="The service log, for the admin.")]


def _log(trial: str | None, service: bool) -> str:
    if (trial is None) != service:
        raise UnusableInput("Name a trial, or give --service.")
    return route("audit") if service else route("trials", trial, "audit")


@commands.command()
def export(
    trial: Trial = None,
    service: Service = False,
    format: Annotated[str | None, typer.Option(help="jsonl to verify; csv or xlsx to read.")] = None,
    output: Output = None,
    participant: Annotated[str | None, typer.Option(help="Only this participant's entries.")] = None,
    actor: Annotated[str | None, typer.Option(help="Only this principal's entries.")] = None,
    since: Annotated[str | None, typer.Option(help="From this ISO date or time.")] = None,
    until: Annotated[str | None, typer.Option(help="Up to and including this ISO date or time.")] = None,
    event: Annotated[str | None, typer.Option(help="Such as enrollment.assigned, or enrollment.")] = None,
) -> None:
    """Export a log."""
    format = format_for(output, format, "jsonl", "csv", "xlsx")
    download(
        _log(trial, service),
        output,
        format=format,
        participant=participant,
        actor=actor,
        since=since,
        until=until,
        event=event,
    )


@commands.command()
def checkpoint(trial: Trial = None, service: Service = False, output: Output = None) -> None:
    """Fetch a log's newest signed checkpoint, to keep."""
    download(_log(trial, service) + "/checkpoint", output)


@commands.command()
def redact(
    trial: TrialId,
    entry: Annotated[int, typer.Argument(help="The number of the entry whose note is to go.")],
    reason: Reason,
    shape: As = Shape.TABLE,
) -> None:
    """Remove a note's text for good. The log still verifies."""
    show(
        call("POST", route("trials", trial, "audit", "redactions"), {"entry": entry, "reason": reason}), shape
    )


@commands.command()
def key() -> None:
    """Print the service's verifier key, to keep."""
    print(call("GET", route("verifier-key"))["verifier_key"])
