"""`sealedlot trial`"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.arguments import DesignFile, FileEncoding, TrialId, read_design
from app.cli.client import all_items, call, route, with_flags
from app.cli.output import (
    As,
    Shape,
    notice,
    print_json,
    require_folder,
    show,
    show_items,
    show_warnings,
    write_file,
)
from app.core.text import printable
from app.design.copies import as_copy

commands = typer.Typer(help="Design, seal and run trials (statistician).", no_args_is_help=True)


def _show_draft(reply: dict[str, Any], shape: Shape) -> None:
    show(reply, shape, hide=["warnings"])
    show_warnings(reply)


@commands.command()
def create(path: DesignFile, encoding: FileEncoding = None, shape: As = Shape.TABLE) -> None:
    """Create a draft from a design file."""
    _show_draft(
        call("POST", route("trials"), read_design(path, encoding).model_dump(exclude_none=True)), shape
    )


@commands.command()
def edit(path: DesignFile, encoding: FileEncoding = None, shape: As = Shape.TABLE) -> None:
    """Replace a draft's design."""
    design = read_design(path, encoding)
    _show_draft(call("PUT", route("trials", design.id), design.model_dump(exclude_none=True)), shape)


@commands.command()
def copy(trial: TrialId, new_id: str, shape: As = Shape.TABLE) -> None:
    """Create a draft with another trial's design. No seed, list or participant is copied."""
    design = call("GET", route("trials", trial, "design"))
    _show_draft(call("POST", route("trials"), as_copy(design) | {"id": new_id}), shape)


@commands.command()
def discard(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """End a draft for good. Its id stays taken."""
    reply = call("DELETE", route("trials", trial))
    show(reply, shape, hide=[name for name in reply if name not in ("id", "state")])


@commands.command("design")
def show_design(trial: TrialId) -> None:
    """Print the design as it stands, as JSON to edit for `edit` or `amend`."""
    print_json(call("GET", route("trials", trial, "design")))


@commands.command()
def rehearse(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """Make and seal a test-mode copy, with its own throwaway list, in which you may enroll."""
    reply = call("POST", route("trials", trial, "rehearsals"))
    show(reply, shape, hide=["checkpoint", "warnings"])
    notice(f"Rehearse in {printable(reply['id'])}. The trial {trial} is unchanged.")


@commands.command()
def seal(
    trial: TrialId,
    checkpoint: Annotated[
        Path | None, typer.Option(help="Save the first checkpoint.", dir_okay=False)
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask about an imported list's warnings.")] = False,
    shape: As = Shape.TABLE,
) -> None:
    """Generate and seal the lists, and open the trial. This cannot be undone."""
    require_folder(checkpoint)
    warnings = call("GET", route("trials", trial)).get("list_warnings", [])
    for warning in warnings:
        notice(f"Warning: {printable(with_flags(warning))}")
    if warnings and not yes and sys.stdin.isatty():
        typer.confirm("Seal this list all the same?", abort=True, err=True)
    reply = call("POST", route("trials", trial, "seal"))
    show(reply, shape, hide=["checkpoint", "warnings", "list_warnings"])
    if reply.get("timestamped") is False:
        notice("Warning: the sealing has no timestamp yet. Enroll nobody while `trial show` warns of that.")
    if checkpoint or shape is Shape.TABLE:
        notice(f"Give the checkpoint {checkpoint or 'below'} to the auditor before the first enrollment.\n")
        write_file(checkpoint, [reply["checkpoint"].encode()])


@commands.command("show")
def show_trial(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """Show a trial, as your role may see it."""
    show(call("GET", route("trials", trial)), shape, hide=["list_warnings"])


@commands.command("list")
def list_trials(shape: As = Shape.TABLE) -> None:
    """List the trials in which you have a role."""
    show_items(all_items(route("trials")), shape, ["id", "title", "state", "mode", "blinding"])
