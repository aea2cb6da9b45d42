"""`sealedlot trial amend` and `sealedlot trial amendments`"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.arguments import FileEncoding, TrialId, pairs, read_settings
from app.cli.client import all_items, call, route
from app.cli.output import As, Shape, notice, print_json, require_folder, show_items, write_file
from app.core.errors import UnusableInput
from app.core.text import printable

commands = typer.Typer()


@commands.command()
def amend(
    trial: TrialId,
    path: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="JSON or TOML with the fields to replace.")
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="FIELD=VALUE", help="Replace one field. Repeatable.")
    ] = None,
    reason: Annotated[str | None, typer.Option(help="Kept as a note to the log.")] = None,
    retire_lists: Annotated[
        bool, typer.Option("--retire-lists", help="Retire the live lists, and seal new ones.")
    ] = False,
    randomization: Annotated[str | None, typer.Option(help="The one to amend. Left out: main.")] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Say what would happen, and change nothing.")
    ] = False,
    checkpoint: Annotated[Path | None, typer.Option(help="Save the new checkpoint.", dir_okay=False)] = None,
    encoding: FileEncoding = None,
    shape: As = Shape.TABLE,
) -> None:
    """Change a sealed trial's design, or replace its lists after a leak."""
    if reason is None and not check:
        raise UnusableInput("Give --reason, or --check to see first what would happen.")
    require_folder(checkpoint)
    changes = read_settings(path, encoding) if path else {}
    changes |= {field: _value(field, text) for field, text in pairs("--set", settings).items()}
    body = {"reason": reason, "changes": changes, "retire_lists": retire_lists}
    if randomization:
        body["randomization"] = randomization
    reply = call("POST", route("trials", trial, "amendments") + ("/check" if check else ""), body)
    if shape is Shape.JSON:
        print_json(reply)
    else:
        print("Nothing is changed yet. The amendment would do this:" if check else "The trial is amended:")
        for sentence in [*reply["changes"], reply["summary"]]:
            print(f"  {printable(sentence)}")
    for warning in reply["warnings"]:
        notice(f"Warning: {printable(warning)}")
    if not check and (checkpoint or (reply["new_period"] and shape is Shape.TABLE)):
        notice(f"Give the checkpoint {checkpoint or 'below'} to the auditor.\n")
        write_file(checkpoint, [reply["checkpoint"].encode()])


def _value(field: str, text: str) -> Any:
    """JSON, or else the text itself."""
    if field in ("title", "participant_pattern") and text != "null":
        return text
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


@commands.command()
def amendments(trial: TrialId, shape: As = Shape.TABLE) -> None:
    """List a trial's amendments."""
    columns = ["amended_at", "amended_by", "new_period", "sentence", "reason"]
    show_items(all_items(route("trials", trial, "amendments")), shape, columns)
