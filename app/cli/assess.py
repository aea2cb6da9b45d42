"""Planning a trial: how guessable a design is, and how precise an estimate will be."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.arguments import DesignFile, FileEncoding, Randomization, read_randomization
from app.cli.output import As, Shape, print_json, print_table, require_folder, working, write_file
from app.core.errors import UnusableInput
from app.core.text import counted, is_one_line, printable

if TYPE_CHECKING:
    from app.planning.assess.measures import Measures
    from app.planning.assess.report import Assessment

commands = typer.Typer()


@commands.command()
def assess(
    path: DesignFile,
    n: Annotated[int, typer.Option("--n", help="How many participants the trial will enroll.")],
    shape: As = Shape.TABLE,
    svg: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Write a plot, as SVG.", dir_okay=False)
    ] = None,
    seed: Annotated[str, typer.Option(help="Seeds the simulations, and no list.")] = "1",
    randomization: Randomization = None,
    encoding: FileEncoding = None,
) -> None:
    """How easily can staff guess the next arm, and how unbalanced can the trial get?"""
    from app.planning.assess import report
    from app.planning.assess.plot import plot

    design = read_randomization(path, randomization, encoding)
    if not is_one_line(seed):
        raise UnusableInput("--seed must be a whole number or one line of text.")
    require_folder(svg)
    if svg and svg.exists() and svg.samefile(path):
        raise UnusableInput("--plot names the design file, which it would overwrite.")
    with working("Assessing"):
        assessment = report.assess(design, n, seed)
    if svg:
        write_file(svg, [plot(assessment).encode()])
    if shape is Shape.JSON:
        print_json(assessment.document())
    else:
        _print_assessment(assessment)


def _print_assessment(assessment: "Assessment") -> None:
    from app.design.methods.minimization import Minimization

    own, across = assessment.own, assessment.across_strata
    rows = [(f"This design: {own.label}", own.measures)]
    rows += [("  across sites and strata", across)] if across else []
    rows += [(other.label, other.measures) for other in assessment.alternatives]
    print(f"{printable(assessment.title)}: {counted(assessment.n, 'participant')}\n")
    header = ["method", "correct guess", "deterministic", "expected max imbalance", "basis"]
    print_table(header, ([label, *_cells(measures)] for label, measures in rows))
    print(f"\nAlways naming the same arm is right at most {assessment.largest_share:.1%} of the time.")
    if isinstance(own.method, Minimization):
        print("The first row's guesser knows every past arm and level. The alternatives are unstratified.")
    if across:
        print("Across sites and strata, staff know only their own site's arms, and imbalance is the trial's.")
        print("All sites and levels are taken as equally likely. Other rows put everyone in one list.")
    if across or own.measures.runs:
        print(f"Simulated with the seed {printable(assessment.seed)}. Standard errors are in brackets.")
    for warning in assessment.warnings:
        print(f"\nWarning: {warning}")


def _cells(measures: "Measures") -> list[str]:
    def cell(value: float, error: float, form: str) -> str:
        return f"{value:{form}} ({error:{form}})" if measures.runs else f"{value:{form}}"

    return [
        cell(measures.correct_guess, measures.correct_guess_error, ".2%"),
        cell(measures.deterministic, measures.deterministic_error, ".2%"),
        cell(measures.expected_max_imbalance, measures.expected_max_imbalance_error, ".2f"),
        counted(measures.runs, "run") if measures.runs else "exact",
    ]


@commands.command()
def precision(
    true: Annotated[float, typer.Option("--true", help="The true proportion, from 0 to 1.")],
    bound: Annotated[float, typer.Option(help="The value that the interval should exclude.")],
    n: Annotated[int | None, typer.Option("--n", help="The sample size.")] = None,
    power: Annotated[float | None, typer.Option(help="Find the n with this chance of excluding it.")] = None,
    confidence: Annotated[float, typer.Option(help="The interval's two-sided level.")] = 0.95,
    shape: As = Shape.TABLE,
) -> None:
    """The chance that a proportion's exact (Clopper-Pearson) interval includes or excludes a bound."""
    from app.planning.precision import Precision

    if n is None and power is None:
        raise UnusableInput("Give --n for the chances at a sample size, or --power to find a sample size.")
    question = Precision(true, bound, confidence)
    reply = asdict(question)
    lines = [f"True proportion {true}, bound {bound}, exact {100 * confidence:g}% interval"]
    if n is not None:
        chances = question.chances(n)
        reply |= {"n": n, **asdict(chances)}
        lines.append(f"Chance that it includes the bound at n = {n}: {chances.includes:.7f}")
        lines.append(f"Chance that it excludes the bound at n = {n}: {chances.excludes:.7f}")
    if power is not None:
        with working("Searching"):
            size = question.sample_size(power)
        first, stable = (question.chances(at).excludes for at in (size.first_n, size.stable_n))
        reply |= {"power": power, **asdict(size), "first_power": first, "stable_power": stable}
        lines.append(f"Power {power} is first reached at n = {size.first_n} ({first:.7f})")
        lines.append(f"Power {power} stays reached from n = {size.stable_n} ({stable:.7f})")
    if shape is Shape.JSON:
        print_json(reply)
    else:
        print("\n".join(lines))
