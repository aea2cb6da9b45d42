"""Commands for the service's own machine. They need the master key, and no token."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.arguments import Reason, TrialId, validated
from app.cli.output import As, Shape, notice, require_folder, show, working
from app.core.errors import UnusableInput
from app.core.text import printable

if TYPE_CHECKING:
    from app.storage.store import Store

commands = typer.Typer()


@contextmanager
def _existing_store() -> Iterator["Store"]:
    from app.core.settings import read_settings
    from app.operations.startup import open_store
    from app.web.telemetry import configure_logging

    configure_logging()
    with closing(open_store(read_settings(), create=False)[0]) as store:
        yield store


@commands.command()
def migrate() -> None:
    """Create or upgrade the database without serving, for a database role that owns the tables."""
    from app.core.settings import read_settings
    from app.operations.startup import open_store

    store, admin_token = open_store(read_settings())
    store.close()
    if admin_token:
        print(f"The first admin's token, shown this once:\n{admin_token}\n")
    notice("The database is up to date.")


@commands.command()
def admin_token(
    name: Annotated[str, typer.Argument(help="An admin, or a name for a new one.")] = "admin",
) -> None:
    """Replace a lost admin token. This is logged. On SQLite, stop the service first."""
    from app.access.models import NewPrincipal
    from app.access.principals import replace_admin_token

    name = validated(NewPrincipal, {"name": name}).name
    with _existing_store() as store:
        print(replace_admin_token(store, name).token)
    notice("That is the new token. It is shown this once, and the old one no longer works.")


@commands.command()
def revoke(name: Annotated[str, typer.Argument(help="The principal's name.")]) -> None:
    """End an account for good, with no token. This is logged. On SQLite, stop the service first."""
    from app.access.principals import revoke_as_host

    with _existing_store() as store:
        revoked = revoke_as_host(store, name)
    notice("The account is revoked.")
    if any(grant.role == "admin" for grant in revoked.past_grants):
        notice("It was an admin. If no other is left, make one: sealedlot admin-token NEW-NAME")


@commands.command()
def backup(path: Annotated[Path, typer.Argument(metavar="FILE", help="A new file.")]) -> None:
    """Copy the SQLite database, also while the service runs. The key is never in a backup."""
    from app.core.settings import read_settings
    from app.operations.backups import back_up

    require_folder(path)
    with working("Copying"):
        back_up(read_settings(), path)
    if read_settings().key_url:
        notice(f"Wrote {path}. It opens only with the key server's transit key, so back that server up too.")
    else:
        notice(f"Wrote {path}. It opens only with the master key, so keep a copy of that in another place.")


@commands.command()
def restore(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.")],
    force: Annotated[
        bool, typer.Option("--force", help="Although the service has moved to another database.")
    ] = False,
) -> None:
    """Put an SQLite backup in the database's place. Stop the service first."""
    from app.core.settings import read_settings
    from app.operations import backups
    from app.operations.startup import rolled_back_logs

    folder_is_lost = not any(read_settings().checkpoint_path.glob("*.checkpoint"))
    with working("Copying"):
        aside = backups.restore(read_settings(), path, force=force)
    notice(f"Restored {path}." + (f" The database that it replaced is in {aside}." if aside else ""))
    with _existing_store() as store:
        for log in rolled_back_logs(store):
            trial = log.removeprefix("trial/")
            notice(f"{trial} may lack entries, and is stopped. Run: sealedlot recover {trial} --reason WHY")
        if folder_is_lost:
            notice(
                "No checkpoint was kept here, so accounts that were revoked since the backup work again: use "
                "`sealedlot revoke NAME`. "
                "Run `recover --force` for any draft or closed trial that has run since."
            )


@commands.command()
def recover(
    trial: TrialId,
    reason: Reason,
    receipt: Annotated[
        list[Path] | None, typer.Option(help="A receipt, a folder of them, or REDCap's export. Repeatable.")
    ] = None,
    checkpoint: Annotated[
        list[Path] | None, typer.Option(help="A checkpoint kept elsewhere. Repeatable.")
    ] = None,
    skip_numbers: Annotated[
        int | None, typer.Option(min=0, max=10**6, help="Leave this many more numbers out.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Recover although nothing shows a loss. Needs --skip-numbers.")
    ] = False,
    shape: As = Shape.TABLE,
) -> None:
    """After a restore, take lost enrollments back in and seal fresh lists. Stop the service first."""
    from app.core.validation import Reasoned
    from app.operations.recovery.evidence import Evidence
    from app.operations.recovery.recover import recover as recover_trial
    from app.tabular.documents import read_field, read_receipts

    files = [
        file for path in receipt or [] for file in (sorted(path.glob("[!.]*")) if path.is_dir() else [path])
    ]
    receipts = {}
    for file in files:
        for at, note in enumerate(read_receipts(file)):
            receipts[f"{file} (receipt {at + 1})" if at else str(file)] = note
    evidence = Evidence(
        receipts,
        {str(file): read_field(file, "checkpoint") for file in checkpoint or []},
        skip_numbers,
        force,
    )
    reason = validated(Reasoned, {"reason": reason}).reason
    with _existing_store() as store, working("Recovering"):
        done = recover_trial(store, trial, evidence, reason)
    show(asdict(done), shape)
    if done.superseded:
        notice("Some participants now have two assignments. Tell their investigators, and the statistician.")
    if done.kits_given_twice:
        notice(
            "Some kits are recorded for two participants. Have the pharmacist and the investigators look now."
        )
    if done.extent_unknown:
        notice(
            "Only receipts showed this loss, so later numbers may have been given too. "
            "Before the trial resumes, "
            "run this again with --skip-numbers N, as large as any site's numbers can have grown since."
        )
    if done.new_loss and done.state == "paused":
        notice(
            "Repeat what was done since the backup, and have the kits counted. Then the statistician resumes."
        )


@commands.command()
def rotate_key(
    to_file: Annotated[
        bool, typer.Option("--to-file", help="Move from the key server to a key file.")
    ] = False,
    to_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Move to this transit key, with the same token file.")
    ] = None,
) -> None:
    """Replace the master key.

    With SEALEDLOT_KEY_URL, the key server wraps the new one. On SQLite, stop first.
    """
    from app.operations.rotation import rotate_master_key

    if to_file and to_url:
        raise UnusableInput("Give --to-file or --to-url, not both.")
    with _existing_store() as store:
        old_files = rotate_master_key(store, to_file=to_file, to_url=to_url)
    settings = store.settings
    if to_url:
        notice(f"The master key is replaced. Set SEALEDLOT_KEY_URL to {to_url} on every host.")
    elif settings.key_url and not to_file:
        notice("The master key is replaced, and the key server wraps it.")
    else:
        notice(f"The master key is replaced: back {settings.key_path} up now.")
    if to_file and settings.key_url:
        notice(
            "Take SEALEDLOT_KEY_URL out of every host's settings. Older backups still need the key server."
        )
    for old in old_files:
        notice(f"Older backups need the old key, {old}. Move it off this machine, into custody.")


@commands.command()
def copy_database(
    url: Annotated[str, typer.Argument(metavar="URL", help="An empty database, as its owner.")],
) -> None:
    """Move a stopped service to another database, such as from SQLite to PostgreSQL. All or nothing."""
    from app.core.settings import read_settings
    from app.operations.copying import copy_database as copy
    from app.web.telemetry import configure_logging

    configure_logging()
    with working("Copying and checking"):
        copied = copy(read_settings(), url)
    for warning in copied.warnings:
        notice(f"Warning: {printable(warning)}")
    done = "An earlier run had copied everything" if copied.rows is None else f"Copied {copied.rows:,} rows"
    notice(
        f"{done}, and the copy passed doctor's checks. The old database can no longer be served. "
        "Set SEALEDLOT_DATABASE_URL to the new one, and keep the key and the checkpoints' folder as they are."
    )
