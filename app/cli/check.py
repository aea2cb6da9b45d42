"""`sealedlot check`: anyone's list, checked with no server."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import table_options as table
from app.cli.arguments import Randomization, items, pairs, read_randomization
from app.cli.output import As, Shape, notice, print_json, print_table, working
from app.core.errors import UnusableInput
from app.core.text import counted, first_repeat, printable

if TYPE_CHECKING:
    from app.planning.check.given import Expected
    from app.planning.check.report import Checked, Findings

commands = typer.Typer()

STRATA_SHOWN, FINDINGS_SHOWN = 50, 20


def _column(help: str = "Left out: found by its usual names. none: not read.") -> Any:
    return typer.Option(metavar="HEADING", help=help, rich_help_panel="Columns")


Heading = Annotated[str | None, _column()]
Factors = Annotated[list[str] | None, _column("Stratify by this; with --design, FACTOR=HEADING. Repeatable.")]
Ratio = Annotated[str | None, typer.Option(metavar="3:1", help="Expect it in every block and stratum.")]
Sizes = Annotated[str | None, typer.Option(metavar="4,6", help="Expect whole blocks of these sizes.")]
Arms = Annotated[
    str | None,
    typer.Option(metavar="T,C", help="In the ratio's order. Left out: the commonest has the largest part."),
]
DesignFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Expect what this design says.")]


@commands.command()
def check(
    path: Annotated[Path, typer.Argument(metavar="LIST", help="A csv, tsv or xlsx file.")],
    ratio: Ratio = None,
    block_sizes: Sizes = None,
    arms: Arms = None,
    design: DesignFile = None,
    design_encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The design file's, if it is not UTF-8.")
    ] = None,
    randomization: Randomization = None,
    arm_column: Heading = None,
    site_column: Heading = None,
    factor_column: Factors = None,
    block_column: Heading = None,
    block_size_column: Heading = None,
    code_column: Heading = None,
    encoding: table.Encoding = None,
    sheet: table.Sheet = None,
    delimiter: table.Delimiter = None,
    header_row: table.HeaderRow = None,
    multiline: table.Multiline = False,
    shape: As = Shape.TABLE,
) -> None:
    """Check anyone's list. It fails if a code is repeated, or if it departs from what you expect."""
    from app.planning.check.columns import USUAL, columns_to_check
    from app.planning.check.reader import read_given
    from app.planning.check.report import check_list
    from app.tabular.reading import ReadOptions, read_file, read_table

    if design and (ratio, block_sizes, arms) != (None, None, None):
        raise UnusableInput("--design takes none of --ratio, --block-sizes and --arms.")
    if randomization is not None and not design:
        raise UnusableInput("--randomization needs --design.")
    if design:
        expected = _from_design(design, randomization, design_encoding)
    else:
        expected = _from_flags(ratio, block_sizes, arms)
    headings = (arm_column, site_column, code_column, block_column, block_size_column)
    named = {key: heading for key, heading in zip(USUAL, headings, strict=True) if heading}
    factors = pairs("--factor-column", [f if "=" in f else f"{f}={f}" for f in factor_column or []])
    options, data = ReadOptions(encoding, sheet, delimiter, header_row, multiline), read_file(path)
    with working(f"Checking {path}"):
        columns = columns_to_check(data, expected.design, named, factors, options)
        checked = check_list(read_given(read_table(data, columns, options), expected), expected)
    if shape is Shape.JSON:
        print_json(asdict(checked))
    else:
        _show(checked)
        print(f"\n{_verdict(checked, expected)}")
    raise typer.Exit(0 if checked.passed else 1)


def _from_design(path: Path, randomization: str | None, encoding: str | None) -> "Expected":
    from app.planning.check.given import Expected

    design = read_randomization(path, randomization, encoding, "--design-encoding")
    if design.holds_numbers:
        raise UnusableInput("A design with minimization or optional arms has no list of arms to check.")
    return Expected.of(design)


def _from_flags(ratio: str | None, block_sizes: str | None, arms: str | None) -> "Expected":
    from app.cli.design_flags import whole_numbers
    from app.design.methods.permuted_blocks import PermutedBlocks
    from app.design.rules import lowest_terms
    from app.planning.check.given import Expected

    parts = [] if ratio is None else whole_numbers("--ratio", ratio, "3:1", ":")
    sizes = [] if block_sizes is None else whole_numbers("--block-sizes", block_sizes, "4,6", ",")
    names = [] if arms is None else items(arms)
    if 0 in parts or len(parts) == 1:
        raise UnusableInput("--ratio takes a part of 1 or more for each of at least two arms, such as 3:1.")
    if 0 in sizes:
        raise UnusableInput("--block-sizes takes sizes of 1 or more.")
    if "" in names or first_repeat(names) is not None:
        raise UnusableInput("--arms takes each arm once, such as T,C.")
    if names and parts and len(names) != len(parts):
        raise UnusableInput(f"--ratio has {len(parts)} parts, and --arms has {counted(len(names), 'arm')}.")
    expected = Expected(tuple(names), lowest_terms(parts), tuple(sizes))
    method = PermutedBlocks.model_construct(kind="permuted_blocks", block_sizes=expected.block_sizes)
    try:
        method.check(expected.ratio or (1,))
    except ValueError as error:
        raise UnusableInput(f"--block-sizes: {error}.") from None
    return expected


def _show(checked: "Checked") -> None:
    from app.planning.check.given import written

    def blocks(sizes: dict[int, int]) -> str:
        return ", ".join(f"{count:,} of {size}" for size, count in sizes.items())

    guessed = f"{checked.correct_guess:.1%} ({checked.correct_guess_without_history:.1%} with no past arms)"
    summary = {
        "Columns": checked.columns,
        "Slots": f"{checked.slots:,}",
        "Arms": checked.arms,
        "Ratio": f"{written(checked.ratio.values())}, {checked.ratio_source}",
        "Blocks": blocks(checked.blocks) or "not marked in the file",
        "Codes": f"{checked.codes:,}, with {checked.repeated_codes:,} repeated" if checked.codes else "none",
        "Longest run": checked.longest_run,
        "Largest imbalance": f"{checked.largest_imbalance:g}",
        "Guessed right": guessed,
    }
    print_table(None, summary.items())
    if len(checked.strata) > 1:
        print()
        rows = (
            [
                s.stratum,
                s.slots,
                s.arms,
                blocks(s.blocks),
                s.longest_run,
                f"{s.largest_imbalance:g}",
                f"{s.correct_guess:.1%}",
            ]
            for s in checked.strata[:STRATA_SHOWN]
        )
        print_table(["stratum", "slots", "arms", "blocks", "longest run", "imbalance", "guessed"], rows)
        _more(len(checked.strata) - STRATA_SHOWN)
    _show_findings("Observed", checked.observations)
    _show_findings("Departures", checked.departures)
    for sentence in [
        checked.taken,
        *checked.ignored,
        *(f"Warning: {warning}" for warning in checked.warnings),
    ]:
        notice(printable(sentence))


def _show_findings(title: str, found: "Findings") -> None:
    if found.count:
        print(f"\n{title}:", *(printable(str(each)) for each in found.items[:FINDINGS_SHOWN]), sep="\n  ")
        _more(found.count - FINDINGS_SHOWN)


def _more(count: int) -> None:
    if count > 0:
        print(f"  and {count:,} more")


def _verdict(checked: "Checked", expected: "Expected") -> str:
    if not checked.passed:
        return f"FAILED, with {counted(checked.departures.count, 'departure')}."
    if any(found.kind in ("not_random", "out_of_order") for found in checked.observations.items):
        return "No departure, but DO NOT USE this list before you have explained what was observed."
    if expected.ratio or expected.block_sizes:
        return "Passed: the list is as expected."
    return "Passed. To hold it to a ratio and to blocks, give --ratio and --block-sizes, or --design."
