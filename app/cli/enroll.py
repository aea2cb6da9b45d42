"""`sealedlot enroll` and `sealedlot lookup`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.arguments import Episode, Levels, Randomization, TrialId, if_given, pairs
from app.cli.client import Refused, all_items, call, route
from app.cli.output import (
    As,
    Shape,
    notice,
    present,
    require_folder,
    show,
    show_items,
    show_warnings,
    write_file,
)
from app.core.errors import UnusableInput
from app.core.text import printable

commands = typer.Typer()

ReceiptFile = Annotated[Path | None, typer.Option(help="Save the signed receipt.", dir_okay=False)]


def show_with_receipt(reply: dict[str, Any], receipt: Path | None, shape: Shape) -> None:
    show(reply, shape, hide=["receipt", "warnings"])
    show_warnings(reply)
    if receipt and reply.get("receipt"):
        write_file(receipt, [reply["receipt"].encode()])


def show_enrollment(reply: dict[str, Any], receipt: Path | None, shape: Shape) -> None:
    show_with_receipt(reply, receipt, shape)
    if reply["mode"] == "test":
        notice("This is a test-mode trial. It is not for real patients.")


@commands.command()
def enroll(
    trial: TrialId,
    participant: Annotated[str, typer.Argument(help="The participant's study id.")],
    site: Annotated[str, typer.Option(help="The site's code.")],
    stratum: Levels = None,
    confirm: Annotated[
        list[str] | None, typer.Option(help="An eligibility criterion that is met. Repeatable.")
    ] = None,
    randomization: Randomization = None,
    episode: Episode = None,
    exclude_arm: Annotated[
        list[str] | None, typer.Option(metavar="ARM", help="An optional arm to leave out. Repeatable.")
    ] = None,
    same_as: Annotated[
        str | None, typer.Option(metavar="ID", help="For a twin: the participant whose arm to give.")
    ] = None,
    on_behalf_of: Annotated[str | None, typer.Option(help="The person for whom you enroll.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Run the checks, and open nothing.")] = False,
    receipt: ReceiptFile = None,
    shape: As = Shape.TABLE,
) -> None:
    """Enroll a participant. Repeating the command gives the same answer."""
    require_folder(receipt)
    body = {
        "participant": participant,
        "site": site,
        "stratum": pairs("--stratum", stratum),
        "eligibility": dict.fromkeys(confirm or [], True),
        "on_behalf_of": on_behalf_of,
    }
    body |= if_given(randomization=randomization, episode=episode, excluded_arms=exclude_arm, same_as=same_as)
    path = route("trials", trial, "enrollments")
    reply = call("POST", f"{path}/check" if check else path, body)
    show_enrollment(reply, receipt, shape)
    if reply.is_repeat and not check:
        notice(
            _about_a_repeat(
                call("POST", f"{path}/check", body, earlier=True)["earlier"], has_kit="kit" in reply
            )
        )


def _about_a_repeat(earlier: dict[str, Any], *, has_kit: bool) -> str:
    by_whom = f" by {earlier['enrolled_by']}" if earlier["enrolled_by"] else ""
    sentences = [f"This is a repeat. The participant was enrolled at {earlier['enrolled_at']}{by_whom}."]
    if earlier["marks"]:
        sentences.append(f"Marks: {', '.join(earlier['marks'])}.")
    if has_kit:
        sentences.append("The kit above was assigned then. Look the participant up before you give any.")
    return printable(" ".join(sentences))


@commands.command()
def lookup(
    trial: TrialId,
    participant: Annotated[str | None, typer.Option(help="Find by the participant's id.")] = None,
    number: Annotated[str | None, typer.Option(help="Find by number, such as AAA07.")] = None,
    search: Annotated[str | None, typer.Option(help="List those whose id or number holds this.")] = None,
    kit: Annotated[str | None, typer.Option(help="Find by a kit's code.")] = None,
    code: Annotated[str | None, typer.Option(help="Find by the code that the participant was given.")] = None,
    receipt: ReceiptFile = None,
    shape: As = Shape.TABLE,
) -> None:
    """Look one enrollment up, or list those at your sites."""
    path = route("trials", trial, "enrollments")
    asked = if_given(participant=participant, number=number, kit=kit, code=code)
    if len(asked) > 1 or (asked and search):
        raise UnusableInput("Give one of --participant, --number, --kit, --code and --search.")
    if number is not None:
        show_enrollment(call("GET", route("trials", trial, "enrollments", number)), receipt, shape)
    elif not asked:
        everyone = list(all_items(path, search=search))
        columns = ["participant", "site", "stratum", "number", "code", "enrolled_at", "corrected"]
        show_items(
            everyone, shape, [*columns, *present(everyone, "randomization", "episode", "unblinded_at")]
        )
    elif found := call("GET", path, **asked)["items"]:
        show_enrollment(found[0], receipt, shape)
        for other in found[1:]:
            notice("The participant also has this assignment:" if participant else "This one fits too:")
            show(other, shape, hide=["receipt"])
    else:
        raise Refused("That participant is not enrolled at your sites.")
