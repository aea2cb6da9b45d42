"""`sealedlot mail`"""

from typing import Annotated

import typer

from app.cli.client import Refused, all_items, call, route
from app.cli.output import As, Shape, show, show_items
from app.core.errors import UnusableInput

commands = typer.Typer(
    help="Test mail, see what became of it, and choose your notices.", no_args_is_help=True
)


@commands.command()
def test(address: str) -> None:
    """On the service's machine: send one mail with its settings, or say what is wrong with them."""
    from app.core.addresses import checked_address
    from app.core.settings import read_settings
    from app.integrations.mail.queue import Letter, Mail
    from app.integrations.mail.sender import compose
    from app.integrations.mail.transport import Mailer
    from app.integrations.outbox import new_id

    try:
        address = checked_address(address.strip())
    except ValueError:
        raise UnusableInput("Give one mail address, such as name@example.org.") from None
    if (mailer := Mailer.of(read_settings())) is None:
        raise UnusableInput(
            "Mail is off. Set SEALEDLOT_SMTP_URL, SEALEDLOT_MAIL_FROM and SEALEDLOT_PUBLIC_URL."
        )
    mail = Mail(
        kind="test",
        subject="A test from Sealedlot",
        text="Mail works. This link must open the console:",
        path="/",
    )
    if error := mailer.send(compose(mailer, Letter(name="", address=address, mail=mail), new_id())).error:
        raise Refused(error)
    print(f"The mail to {address} was accepted. Check that it arrives, and that its link works.")


@commands.command("list")
def list_mail(
    status: Annotated[str | None, typer.Option(help="pending, delivered or failed.")] = None,
    shape: As = Shape.TABLE,
) -> None:
    """Show what became of the last 30 days' mail (admin)."""
    columns = ["created_at", "recipient", "type", "trial", "status", "attempts", "error"]
    show_items(all_items(route("mail"), status=status), shape, columns)


@commands.command()
def notices(
    off: Annotated[
        list[str] | None,
        typer.Option(
            help="enrollment, low_list, low_stock, order, expiry, redcap, recovery or checkpoint. Repeatable."
        ),
    ] = None,
    on: Annotated[list[str] | None, typer.Option(help="One to turn on again. Repeatable.")] = None,
    shape: As = Shape.TABLE,
) -> None:
    """Show or change which notices you have turned off."""
    account = call("GET", route("me"))
    if off or on:
        wanted = {*account.get("notices_off", ()), *(off or ())}.difference(on or ())
        account = call("PUT", route("me", "notices"), {"off": sorted(wanted)})
    show({"email": account.get("email"), "notices_off": account.get("notices_off", [])}, shape)
