"""`sealedlot verify`"""

import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.output import As, Shape, print_json, working
from app.core.errors import UnusableInput
from app.core.text import counted, printable

if TYPE_CHECKING:
    from app.proof.release import ReleaseCheck
    from app.proof.report import Report
    from app.proof.signing import VerifierKey
    from app.proof.verifier import Verification

commands = typer.Typer()


@commands.command()
def verify(
    export: Annotated[Path, typer.Argument(help="A log exported as jsonl.")],
    key: Annotated[str | None, typer.Option(help="The verifier key that you kept, or its file.")] = None,
    checkpoint: Annotated[
        list[Path] | None, typer.Option(help="A checkpoint that you kept. Repeatable.")
    ] = None,
    receipt: Annotated[list[Path] | None, typer.Option(help="An enrollment's receipt. Repeatable.")] = None,
    release: Annotated[
        Path | None, typer.Option(help="The release, to check the lists and arms too.")
    ] = None,
    timestamp_root: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A timestamp authority's root certificate. Repeatable."),
    ] = None,
    shape: As = Shape.TABLE,
) -> None:
    """Check an exported log, with no server and no secret."""
    from app.proof.report import report
    from app.proof.signing import BadProof
    from app.proof.timestamps import read_roots, require_a_root
    from app.proof.verifier import AuditorEvidence, Verification
    from app.tabular.documents import read_bytes, read_field
    from app.tabular.encoding import utf8_lines

    roots = [root for path in timestamp_root or [] for root in read_roots(read_bytes(path), path)]
    kept = AuditorEvidence(
        None if key is None else _read_key(key),
        {str(path): read_field(path, "checkpoint") for path in checkpoint or []},
        {str(path): read_field(path, "receipt") for path in receipt or []},
        require_a_root(roots, "--timestamp-root"),
    )
    try:
        with working(f"Verifying {export}"), export.open("rb") as file:
            done = Verification(utf8_lines(file), kept, for_release=release is not None)
        found = report(done, _check_release(release, done) if release else None)
    except BadProof as error:
        if shape is Shape.JSON:
            print_json({"verified": False, "entry": getattr(error, "seq", None), "reason": str(error)})
        else:
            print(f"FAILED. {printable(str(error))}")
        raise typer.Exit(1) from None
    if shape is Shape.JSON:
        print_json({"verified": True, **asdict(found)})
    else:
        _print_report(found)


def _check_release(path: Path, done: "Verification") -> "ReleaseCheck":
    from app.proof.release import ReleaseCheck
    from app.tabular.encoding import utf8_lines

    with working(f"Verifying {path}"), path.open("rb") as file:
        return ReleaseCheck(utf8_lines(file), done.allocation)


def _read_key(given: str) -> "VerifierKey":
    from app.proof.signing import BadProof, VerifierKey
    from app.tabular.documents import read_field

    try:
        is_file = os.path.exists(given)  # noqa: PTH110  (Path.exists raises on a name that is too long)
        return VerifierKey.parse(read_field(Path(given), "verifier_key") if is_file else given)
    except BadProof as error:
        raise UnusableInput(f"--key is unusable: {error}.") from None


def _print_report(found: "Report") -> None:
    sizes = f"{counted(found.entries, 'entry', 'entries')}, {counted(found.enrollments, 'enrollment')}"
    print(f"VERIFIED{', WITH WARNINGS' if found.warnings else ''}: {printable(found.log)} ({sizes})")
    sections = {
        "Warning": found.warnings,
        "Proved": found.proved,
        "Not proved": found.not_proved,
        "Note": found.notices,
    }
    for title, lines in sections.items():
        if lines:
            print(f"\n{title}:")
            print("\n".join(f"  - {printable(line)}" for line in lines))
