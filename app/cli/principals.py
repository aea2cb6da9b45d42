"""`sealedlot principal`"""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import table_options as table
from app.cli.arguments import TrialId, if_given, items
from app.cli.client import all_items, call, download, format_for, route, service_url, upload
from app.cli.output import As, Output, Shape, notice, show, show_items, show_warnings, show_with_secret
from app.core.errors import UnusableInput
from app.core.text import printable

commands = typer.Typer(help="Manage accounts and their roles (admin, manager).", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The principal's name.")]
Role = Annotated[
    str,
    typer.Option(
        help="admin, statistician, enroller, investigator, pharmacist, analyst, auditor, manager or monitor."
    ),
]
Trial = Annotated[str | None, typer.Option(help="Left out for an admin, or a statistician of all trials.")]
Sites = Annotated[str | None, typer.Option(help="Such as AAA,BBB. Left out: all sites.")]


Blinded = Annotated[bool, typer.Option("--blinded", help="They must see no arm, even in an open trial.")]


def _grant(role: str, trial: str | None, sites: str | None, blinded: bool) -> dict[str, Any]:
    if sites is not None and not sites.strip():
        raise UnusableInput("--sites is empty. Name the sites, or leave it out for all of them.")
    return {"role": role, "trial": trial, "sites": items(sites) if sites else None} | if_given(
        blinded=blinded or None
    )


def _link(path: str) -> str:
    return (os.environ.get("SEALEDLOT_PUBLIC_URL", "").rstrip("/") or service_url()) + path


@commands.command()
def create(
    name: Name,
    role: Role,
    trial: Trial = None,
    sites: Sites = None,
    organisation: str | None = None,
    email: Annotated[str | None, typer.Option(help="For invitations and notices.")] = None,
    blinded: Blinded = False,
    shape: As = Shape.TABLE,
) -> None:
    """Create an account with one role, and show its token."""
    body = {"name": name, "organisation": organisation, "grants": [_grant(role, trial, sites, blinded)]}
    reply = call("POST", route("principals"), body | if_given(email=email))
    show_warnings(reply)
    show_with_secret(reply, shape, "token")


@commands.command("list")
def list_principals(
    search: Annotated[str | None, typer.Option(help="Part of a name, an address or an organisation.")] = None,
    role: Annotated[str | None, typer.Option(help="Only those who have it now.")] = None,
    trial: Annotated[str | None, typer.Option(help="Only those who reach it.")] = None,
    status: Annotated[str | None, typer.Option(help="system, invited, expired, person or revoked.")] = None,
    shape: As = Shape.TABLE,
) -> None:
    """List accounts."""
    found = all_items(route("principals"), search=search, role=role, trial=trial, status=status)
    show_items(
        found, shape, ["name", "organisation", "grants", "revoked_at", "email", "status", "last_sign_in"]
    )


@commands.command()
def rotate(name: Name, shape: As = Shape.TABLE) -> None:
    """Replace an account's token."""
    show_with_secret(call("POST", route("principals", name, "rotate")), shape, "token")


@commands.command()
def invite(name: Name, shape: As = Shape.TABLE) -> None:
    """Make a one-time link with which a person sets a password for the console."""
    reply = call("POST", route("principals", name, "invitation"))
    path = reply.pop("path")
    show_with_secret({"link": _link(path) if path else None, **reply}, shape, "link")


@commands.command()
def revoke(name: Name, shape: As = Shape.TABLE) -> None:
    """End an account for good."""
    show(call("POST", route("principals", name, "revoke")), shape)


@commands.command()
def grant(
    name: Name,
    role: Role,
    trial: Trial = None,
    sites: Sites = None,
    blinded: Blinded = False,
    shape: As = Shape.TABLE,
) -> None:
    """Give an account one more role."""
    reply = call("POST", route("principals", name, "grants"), _grant(role, trial, sites, blinded))
    show(reply, shape, hide=["warnings"])
    show_warnings(reply)


@commands.command()
def end_grant(name: Name, grant_id: int, shape: As = Shape.TABLE) -> None:
    """End one grant, by the id that `principal list` shows."""
    reply = call("DELETE", route("principals", name, "grants", grant_id))
    show(reply, shape, hide=["warnings"])
    show_warnings(reply)


@commands.command()
def set_email(
    name: Name, email: Annotated[str, typer.Argument(help="Empty removes it.")], shape: As = Shape.TABLE
) -> None:
    """Change an account's mail address."""
    reply = call("PUT", route("principals", name, "email"), {"email": email or None})
    show(reply, shape, hide=["warnings"])
    show_warnings(reply)


@commands.command()
def invite_many(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="Headings: name, email, organisation, role, trial, sites, blinded."
        ),
    ],
    trial: Annotated[str | None, typer.Option(help="For the rows that name no trial.")] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Say what would happen, and change nothing.")
    ] = False,
    encoding: table.Encoding = None,
    sheet: table.Sheet = None,
    delimiter: table.Delimiter = None,
    header_row: table.HeaderRow = None,
    multiline: table.Multiline = False,
    shape: As = Shape.TABLE,
) -> None:
    """Invite the people in a csv or xlsx file, all or none."""
    reading = table.as_query(encoding, sheet, delimiter, header_row, multiline)
    reply = upload("POST", route("invitations") + ("/check" if check else ""), path, trial=trial, **reading)
    links = {name: _link(path) for name, path in (reply["links"] or {}).items()}
    people = [person | {"link": links.get(person["name"])} for person in reply["people"]]
    show_items(people, shape, ["name", "email", "is_new", "grants", "mailed", "link"])
    notice(printable(reply["taken"]))
    show_warnings(reply)
    if check:
        notice("Nothing was changed.")
    elif links:
        notice("Give each link to its person alone. It is shown this once.")


@commands.command()
def access(trial: TrialId, format: str | None = None, output: Output = None) -> None:
    """Write who has or had access to a trial, as csv or xlsx (also its statistician and auditor)."""
    download(route("trials", trial, "access"), output, format=format_for(output, format, "csv", "xlsx"))
