"""`sealedlot redcap`"""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.arguments import FileEncoding, Randomization, Reason, TrialId, if_given, read_settings, validated
from app.cli.client import DEFAULT_URL, all_items, call, route
from app.cli.output import As, Shape, notice, print_json, show, show_items, show_with_secret
from app.core.errors import UnusableInput
from app.core.text import counted, printable

commands = typer.Typer(help="Connect a trial to REDCap.", no_args_is_help=True)

FILE_HELP = "The settings, in JSON or TOML."


def _settings(path: Path, encoding: str | None) -> dict[str, Any]:
    """The token is no flag, since the shell's history and the process list would show it."""
    from app.integrations.redcap.mapping import NewConnection

    settings = validated(NewConnection, read_settings(path, encoding), path).model_dump(exclude_none=True)
    token = settings.get("token") or os.environ.get("REDCAP_TOKEN", "")
    if not token and sys.stdin.isatty():
        asked = "REDCap's API token (empty keeps the stored one)"
        token = typer.prompt(asked, "", hide_input=True, show_default=False, err=True)
    return settings | {"token": token.strip() or None}


def _warn(reply: dict[str, Any]) -> None:
    for warning in reply.get("warnings", []):
        notice(f"Warning: {printable(warning)}")


def _show_connection(reply: dict[str, Any], shape: Shape) -> None:
    if shape is Shape.JSON:
        print_json(reply)
        return
    _warn(reply)
    mapping, path = reply.pop("mapping"), reply.pop("trigger_path", None)
    reply |= {"url": mapping["url"], "project": mapping["project_id"], "warnings": None}
    if path is None:
        show(reply, shape)
    else:
        service = os.environ.get("SEALEDLOT_URL", "").strip().rstrip("/") or DEFAULT_URL
        show_with_secret(reply | {"trigger_URL": service + path}, shape, "trigger_URL")


@commands.command()
def check(
    trial: TrialId,
    path: Annotated[
        Path | None, typer.Argument(metavar="[SETTINGS]", help=f"{FILE_HELP} Left out: the stored ones.")
    ] = None,
    randomization: Randomization = None,
    encoding: FileEncoding = None,
    shape: As = Shape.TABLE,
) -> None:
    """Hold the settings against the project's data dictionary and the design."""
    if path and randomization:
        raise UnusableInput("The settings name their own `randomization`. Leave --randomization out.")
    where = route("trials", trial, "redcap", "check")
    if path:
        reply = call("POST", where, _settings(path, encoding))
    else:
        reply = call("GET", where, randomization=randomization)
    if shape is Shape.JSON:
        print_json(reply)
    else:
        print("\n".join(map(printable, reply["problems"])) or "The project matches the design.")
        _warn(reply)
    raise typer.Exit(0 if reply["ok"] else 1)


@commands.command()
def connect(
    trial: TrialId,
    path: Annotated[Path, typer.Argument(metavar="SETTINGS", help=FILE_HELP)],
    encoding: FileEncoding = None,
    shape: As = Shape.TABLE,
) -> None:
    """Connect, or change the settings. REDCap's API token comes from REDCAP_TOKEN, or is asked for."""
    _show_connection(call("PUT", route("trials", trial, "redcap"), _settings(path, encoding)), shape)


@commands.command("show")
def show_connection(trial: TrialId, randomization: Randomization = None, shape: As = Shape.TABLE) -> None:
    """Show how the connection is doing. JSON has the whole mapping too."""
    _show_connection(call("GET", route("trials", trial, "redcap"), randomization=randomization), shape)


@commands.command()
def queue(
    trial: TrialId,
    status: Annotated[
        str | None, typer.Option(help="pending, written, incomplete, refused or conflict.")
    ] = None,
    record: Annotated[str | None, typer.Option(help="Only the record with this id.")] = None,
    randomization: Randomization = None,
    shape: As = Shape.TABLE,
) -> None:
    """List what became of each record, and why."""
    found = all_items(
        route("trials", trial, "redcap", "queue"), status=status, record=record, randomization=randomization
    )
    show_items(found, shape, ["record", "status", "updated_at", "reason"])


@commands.command()
def poll(trial: TrialId, randomization: Randomization = None, shape: As = Shape.TABLE) -> None:
    """Look for ready records now, and retry whatever is waiting."""
    _show_connection(
        call("POST", route("trials", trial, "redcap", "poll"), randomization=randomization), shape
    )


@commands.command()
def settle(
    trial: TrialId,
    record: Annotated[str, typer.Argument(help="The record's id.")],
    reason: Reason,
    write_again: Annotated[bool, typer.Option("--write-again", help="It is the same person's.")] = False,
    free_id: Annotated[bool, typer.Option("--free-id", help="It is not (investigator).")] = False,
    participant: Annotated[
        str | None, typer.Option(help="With --free-id: the enrolled person's id from now on.")
    ] = None,
    randomization: Randomization = None,
    shape: As = Shape.TABLE,
) -> None:
    """Settle a record that vanished or lost its code."""
    if write_again == free_id:
        raise UnusableInput("Give either --write-again or --free-id.")
    body = {"record": record, "how": "free_id" if free_id else "write_again", "reason": reason}
    more = if_given(participant=participant, randomization=randomization)
    reply = call("POST", route("trials", trial, "redcap", "settlements"), body | more)
    show(reply, shape, hide=["reason", "attempts", "due_at"])


@commands.command()
def reconcile(trial: TrialId, randomization: Randomization = None, shape: As = Shape.TABLE) -> None:
    """List where REDCap and the trial disagree. Exits 1 if they do."""
    reply = call("GET", route("trials", trial, "redcap", "reconciliation"), randomization=randomization)
    found = reply["discrepancies"]
    if shape is Shape.JSON:
        print_json(reply)
    else:
        if found:
            show_items(found, shape, ["record", "kind", "number", "detail"])
        compared = f"{counted(reply['records'], 'record')} with {counted(reply['enrollments'], 'enrollment')}"
        print(f"Compared {compared}: {counted(len(found), 'discrepancy', 'discrepancies')}.")
    raise typer.Exit(1 if found else 0)


@commands.command("new-trigger")
def new_trigger(trial: TrialId, randomization: Randomization = None, shape: As = Shape.TABLE) -> None:
    """Replace the trigger's secret URL."""
    _show_connection(
        call("POST", route("trials", trial, "redcap", "trigger"), randomization=randomization), shape
    )


@commands.command()
def disconnect(trial: TrialId, randomization: Randomization = None, shape: As = Shape.TABLE) -> None:
    """Forget the token, the trigger and the queue."""
    _show_connection(call("DELETE", route("trials", trial, "redcap"), randomization=randomization), shape)
