"""`sealedlot principal`"""

from typing import Annotated, Any

import typer

from app.cli.arguments import items
from app.cli.client import all_items, call, route, service_url
from app.cli.output import As, Shape, show, show_items, show_with_secret
from app.core.errors import UnusableInput

commands = typer.Typer(help="Manage accounts and their roles (admin).", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The principal's name.")]
Role = Annotated[
    str, typer.Option(help="admin, statistician, enroller, investigator, pharmacist, analyst or auditor.")
]
Trial = Annotated[str | None, typer.Option(help="Left out for an admin, or a statistician of all trials.")]
Sites = Annotated[str | None, typer.Option(help="Such as AAA,BBB. Left out: all sites.")]


def _grant(role: str, trial: str | None, sites: str | None) -> dict[str, Any]:
    if sites is not None and not sites.strip():
        raise UnusableInput("--sites is empty. Name the sites, or leave it out for all of them.")
    return {"role": role, "trial": trial, "sites": items(sites) if sites else None}


@commands.command()
def create(
    name: Name,
    role: Role,
    trial: Trial = None,
    sites: Sites = None,
    organisation: str | None = None,
    shape: As = Shape.TABLE,
) -> None:
    """Create an account with one role, and show its token."""
    body = {"name": name, "organisation": organisation, "grants": [_grant(role, trial, sites)]}
    show_with_secret(call("POST", route("principals"), body), shape, "token")


@commands.command("list")
def list_principals(shape: As = Shape.TABLE) -> None:
    """List all accounts."""
    show_items(all_items(route("principals")), shape, ["name", "organisation", "grants", "revoked_at"])


@commands.command()
def rotate(name: Name, shape: As = Shape.TABLE) -> None:
    """Replace an account's token."""
    show_with_secret(call("POST", route("principals", name, "rotate")), shape, "token")


@commands.command()
def invite(name: Name, shape: As = Shape.TABLE) -> None:
    """Make a one-time link with which a person sets a password for the console."""
    reply = call("POST", route("principals", name, "invitation"))
    path = reply.pop("path")
    show_with_secret({"link": service_url() + path if path else None, **reply}, shape, "link")


@commands.command()
def revoke(name: Name, shape: As = Shape.TABLE) -> None:
    """End an account for good."""
    show(call("POST", route("principals", name, "revoke")), shape)


@commands.command()
def grant(name: Name, role: Role, trial: Trial = None, sites: Sites = None, shape: As = Shape.TABLE) -> None:
    """Give an account one more role."""
    show(call("POST", route("principals", name, "grants"), _grant(role, trial, sites)), shape)


@commands.command()
def end_grant(name: Name, grant_id: int, shape: As = Shape.TABLE) -> None:
    """End one grant, by the id that `principal list` shows."""
    show(call("DELETE", route("principals", name, "grants", grant_id)), shape)
