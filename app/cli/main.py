"""Exit codes: 0 for success, 1 for a failed check or a refusal, 2 for unusable input."""

import io
import sys
from typing import Annotated, NoReturn

import typer

from app import __version__
from app.cli import (
    amendments,
    assess,
    audit,
    check,
    doctor,
    enroll,
    host,
    imports,
    kits,
    mail,
    mistakes,
    principals,
    redcap,
    reports,
    schema,
    serve,
    trial_changes,
    trials,
    verify,
    webhooks,
)
from app.cli.assignment import command as assign
from app.cli.client import Refused, keys
from app.cli.help import ByUser
from app.cli.output import notice
from app.core.errors import Reader, Refusal, UnusableInput
from app.core.text import printable

NOT_ON_WINDOWS = (
    "The service and its host's commands, such as serve and doctor, need Linux or macOS (or WSL or Docker), "
    "but all the other commands work on Windows."
)

cli = typer.Typer(
    cls=ByUser,
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    # Rich tracebacks can print locals, and so arms.
    pretty_exceptions_enable=False,
)
for module in (serve, enroll, mistakes, verify, schema, assign, assess, check, host, doctor):
    cli.add_typer(module.commands)
trials.commands.add_typer(imports.commands)
trials.commands.add_typer(trial_changes.commands)
trials.commands.add_typer(amendments.commands)
cli.add_typer(trials.commands, name="trial")
cli.add_typer(redcap.commands, name="redcap")
cli.add_typer(webhooks.commands, name="webhook")
cli.add_typer(kits.commands, name="kit")
cli.add_typer(reports.commands, name="report")
cli.add_typer(principals.commands, name="principal")
cli.add_typer(mail.commands, name="mail")
cli.add_typer(audit.commands, name="audit")


@cli.callback(invoke_without_command=True)
def sealedlot(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    idempotency_key: Annotated[
        str | None,
        typer.Option(metavar="KEY", help="Running a command again with the same key does nothing twice."),
    ] = None,
) -> None:
    """Allocation concealment for randomized trials.

    Commands that call the service read SEALEDLOT_URL and SEALEDLOT_TOKEN.
    """
    if version:
        print(__version__)
        raise typer.Exit
    keys.start(idempotency_key)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        cli(prog_name="sealedlot")
    except UnusableInput as error:
        _fail(2, str(error))
    except OSError as error:
        _fail(2, f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")
    except ModuleNotFoundError as missing:
        if missing.name != "fcntl":
            raise
        _fail(2, NOT_ON_WINDOWS)
    except Refused as error:
        _fail(1, str(error))
    except Refusal as refusal:
        _fail(1, refusal.explain(Reader.COMMAND))


def _fail(status: int, message: str) -> NoReturn:
    notice(f"Error: {printable(message)}")
    sys.exit(status)
