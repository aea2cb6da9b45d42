"""Commands for the service's own machine. They need the master key, and no token."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.arguments import validated
from app.cli.output import notice

if TYPE_CHECKING:
    from app.storage.store import Store

commands = typer.Typer()


@contextmanager
def _existing_store() -> Iterator["Store"]:
    from app.settings import read_settings
    from app.startup import open_store

    with closing(open_store(read_settings(), create=False)[0]) as store:
        yield store


@commands.command()
def migrate() -> None:
    """Create or upgrade the database without serving, for a database role that owns the tables."""
    from app.settings import read_settings
    from app.startup import open_store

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
