"""`sealedlot webhook`"""

from typing import Annotated

import typer

from app.cli.arguments import TrialId, items
from app.cli.client import all_items, call, route
from app.cli.output import As, Shape, show, show_items, show_with_secret

commands = typer.Typer(help="Send a trial's events to other systems (statistician).", no_args_is_help=True)

Id = Annotated[str, typer.Argument(metavar="WEBHOOK", help="Its id, from `webhook list`.")]


@commands.command()
def add(
    trial: TrialId,
    url: str,
    events: Annotated[
        str | None,
        typer.Option(help="Some of enrollment,correction,unblinding,state,checkpoint. Left out: all."),
    ] = None,
    shape: As = Shape.TABLE,
) -> None:
    """Register an endpoint, and show its secret."""
    body = {"url": url} | ({} if events is None else {"events": items(events)})
    show_with_secret(call("POST", route("trials", trial, "webhooks"), body), shape, "secret")


@commands.command("list")
def list_webhooks(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """List the endpoints."""
    show_items(all_items(route("trials", trial, "webhooks")), shape, ["id", "url", "events", "state"])


@commands.command()
def test(trial: TrialId, webhook: Id, shape: As = Shape.TABLE) -> None:
    """Send a test message now."""
    reply = call("POST", route("trials", trial, "webhooks", webhook, "test"))
    show(reply, shape)
    raise typer.Exit(0 if reply["delivered"] else 1)


@commands.command()
def remove(trial: TrialId, webhook: Id, shape: As = Shape.TABLE) -> None:
    """Remove an endpoint."""
    show(call("DELETE", route("trials", trial, "webhooks", webhook)), shape)


@commands.command()
def deliveries(
    trial: TrialId,
    webhook: Id,
    status: Annotated[str | None, typer.Option(help="pending, delivered or failed.")] = None,
    shape: As = Shape.TABLE,
) -> None:
    """List an endpoint's deliveries, newest first."""
    found = all_items(route("trials", trial, "webhooks", webhook, "deliveries"), status=status)
    show_items(found, shape, ["id", "type", "created_at", "status", "attempts", "error"])


@commands.command()
def resend(trial: TrialId, webhook: Id, delivery: str, shape: As = Shape.TABLE) -> None:
    """Send a failed delivery again."""
    show(call("POST", route("trials", trial, "webhooks", webhook, "deliveries", delivery, "resend")), shape)
