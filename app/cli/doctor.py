"""`sealedlot doctor`"""

from dataclasses import asdict
from itertools import groupby
from typing import TYPE_CHECKING

import typer

from app.cli.output import As, Shape, print_json, working
from app.core.text import counted, printable

if TYPE_CHECKING:
    from app.operations.doctor.findings import Report

commands = typer.Typer()


@commands.command()
def doctor(shape: As = Shape.TABLE) -> None:
    """Check the key, the database and every log. It changes nothing, and the service may be running."""
    from app.core.settings import read_settings
    from app.operations.doctor.examination import examine

    with working("Examining"):
        report = examine(read_settings())
    if shape is Shape.JSON:
        counts = {name: report.counts[name] for name in ("logs", "entries", "rows", "findings_left_out")}
        findings = [asdict(finding) for finding in report.findings]
        print_json({"healthy": not findings, "findings": findings, "notices": report.notices, **counts})
    else:
        _print(report)
    if report.findings:
        raise typer.Exit(1)


def _print(report: "Report") -> None:
    for advice, findings in groupby(report.findings, lambda finding: finding.advice):
        for finding in findings:
            print(printable(f"FAILED {finding.check} ({finding.where}): {finding.problem}"))
        print(f"  What to do: {printable(advice)}\n")
    for notice in report.notices:
        print(printable(f"Note: {notice}"))
    counts, left_out = report.counts, report.counts["findings_left_out"]
    verdict = counted(len(report.findings), "finding") if report.findings else "Nothing is wrong"
    print(
        f"{verdict}{f', and {left_out:,} more of the same kinds' if left_out else ''}. "
        f"Checked {counted(counts['rows'], 'authenticated row')}, and verified "
        f"{counted(counts['entries'], 'entry', 'entries')} in {counted(counts['logs'], 'log')}."
    )
