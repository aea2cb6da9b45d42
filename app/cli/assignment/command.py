"""`sealedlot assign`: arms for a roster that is known in advance. It needs no server."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.client import format_for
from app.cli.output import Output, check_output, notice, write_file
from app.cli.table_options import Delimiter, Encoding, HeaderRow, Multiline, Sheet
from app.core.errors import UnusableInput
from app.core.text import counted, first_repeat, is_one_line, listed, printable, quoted

if TYPE_CHECKING:
    from app.planning.assign.plan import Outcome, Plan

commands = typer.Typer()


FORMATS = ("table", "csv", "xlsx", "json")


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def _how_many(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="How many get each arm (one at most)")


Texts = list[str] | None


@commands.command()
def assign(
    path: Annotated[Path, typer.Argument(metavar="ROSTER", help="A csv or xlsx file, one row per unit.")],
    block_column: Annotated[
        Texts, _option("COLUMN", "Each block is assigned on its own. Several are crossed.")
    ] = None,
    cluster_column: Annotated[str | None, _option("COLUMN", "A cluster's rows share an arm.")] = None,
    prob: Annotated[Texts, _how_many("P", "The chance of the second of two arms: 0.3 or 1/3.")] = None,
    prob_unit: Annotated[Texts, _how_many("COLUMN", "That chance, constant within a block.")] = None,
    block_prob: Annotated[Texts, _how_many("LIST", "That chance per block: north=.3,south=.5.")] = None,
    m: Annotated[Texts, _how_many("N", "The clusters of a block that get the second of two arms.")] = None,
    m_unit: Annotated[Texts, _how_many("COLUMN", "That count, constant within a block.")] = None,
    block_m: Annotated[Texts, _how_many("LIST", "That count per block: north=2,south=3.")] = None,
    prob_each: Annotated[Texts, _how_many("LIST", "The chance of each arm: .2,.5,.3.")] = None,
    block_prob_each: Annotated[Texts, _how_many("ROWS", "Per block: 'north=.2,.8;south=.5,.5'.")] = None,
    block_m_each: Annotated[Texts, _how_many("ROWS", "Counts of each arm: 'north=2,3;south=1,4'.")] = None,
    num_arms: Annotated[int | None, _option("N", "The number of arms, named T1, T2...")] = None,
    conditions: Annotated[str | None, _option("LIST", "The arms' names: control,treatment.")] = None,
    balance_on: Annotated[
        Texts, _option("COLUMN", "Draw among the allocations that balance it. Repeatable.")
    ] = None,
    keep: Annotated[str | None, _option("SHARE", "The best share of allocations. Left out: 0.1.")] = None,
    score: Annotated[str | None, _option("l2|l1", "Squared or absolute differences. Left out: l2.")] = None,
    even_totals: Annotated[
        bool, typer.Option("--even-totals", help="Spread the blocks' leftovers over the arms.")
    ] = False,
    seed: Annotated[str | None, _option("TEXT", "Left out, a strong one is drawn and reported.")] = None,
    prefix: Annotated[str, _option("TEXT", "Goes before the names of the two added columns.")] = "",
    format: Annotated[str | None, _option("|".join(FORMATS), "Left out: by the file's ending.")] = None,
    output: Output = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    delimiter: Delimiter = None,
    header_row: HeaderRow = None,
    multiline: Multiline = False,
) -> None:
    """Assign a known roster in blocks and clusters, adding each row's arm and its chance of that arm."""
    from app.cli.assignment.files import read_roster, rendered, widened
    from app.cli.assignment.flags import make_plan
    from app.design.stream import new_seed
    from app.planning.assign.roster import doubts, gather
    from app.tabular.reading import ReadOptions

    given = {
        "--prob": prob,
        "--prob-unit": prob_unit,
        "--block-prob": block_prob,
        "--m": m,
        "--m-unit": m_unit,
        "--block-m": block_m,
        "--prob-each": prob_each,
        "--block-prob-each": block_prob_each,
        "--block-m-each": block_m_each,
    }
    flags = {flag: texts for flag, texts in given.items() if texts}
    format = format_for(output, format, *FORMATS)
    check_output(output, format, path)
    if seed is not None and not (seed.strip() and is_one_line(seed)):
        raise UnusableInput("--seed must be one line of text. Leave it out to have a strong one drawn.")
    if not is_one_line(prefix):
        raise UnusableInput("--prefix must be one line of text.")
    if not balance_on and (keep is not None or score is not None):
        raise UnusableInput("--keep and --score need --balance-on.")
    if (twice := first_repeat(balance_on or [])) is not None:
        raise UnusableInput(f"--balance-on names {quoted(twice)} twice.")
    named = _columns(list(dict.fromkeys(block_column or [])), cluster_column, flags)
    named |= {repr(name): ("--balance-on", name) for name in balance_on or []}
    options = ReadOptions(
        encoding=encoding, sheet=sheet, delimiter=delimiter, header_row=header_row, multiline=multiline
    )
    roster = read_roster(path, named, options)
    header = widened(roster.header, prefix)
    plan = make_plan(gather(roster.units), flags, num_arms, conditions)
    plan = replace(plan, even_totals=even_totals)

    used = new_seed() if seed is None else seed
    if balance_on:
        columns = {name: roster.index[repr(name)] for name in balance_on}
        outcomes, remarks = _draw_constrained(plan, used, columns, keep, score)
    else:
        outcomes = plan.draw(used)
        remarks = []
    for text in (*roster.notices, *doubts(roster.units), *remarks, *_summary(plan, outcomes)):
        notice(printable(text))
    # Before the rows, so that nobody holds an assignment without the seed that repeats it.
    notice(f"Seed: {used}")
    rows = [
        [*values, outcomes[unit.number].arm, float(outcomes[unit.number].chance)]
        for unit, values in zip(roster.units, roster.values, strict=True)
    ]
    write_file(output, rendered(format, header, rows))


def _draw_constrained(
    plan: "Plan", seed: str, columns: dict[str, int], keep: str | None, score: str | None
) -> "tuple[dict[int, Outcome], list[str]]":
    from app.cli.assignment import balance
    from app.planning.assign.constrained import Constraint
    from app.planning.assign.covariates import standardize

    covariates = standardize(plan.clusters, columns)
    constraint = Constraint(covariates.values, balance.read_share(keep), balance.read_score(score))
    outcomes, found = plan.draw_constrained(seed, constraint)
    return outcomes, [*covariates.notices, *balance.report(found, constraint.score, plan.clusters)]


def _columns(
    blocks: list[str], cluster: str | None, flags: dict[str, list[str]]
) -> dict[str, tuple[str, str]]:
    keys = ["block", *(f"block {at}" for at in range(2, len(blocks) + 1))]
    named = {key: ("--block-column", name) for key, name in zip(keys, blocks, strict=False)}
    if cluster is not None:
        named["cluster"] = "--cluster-column", cluster
    for flag in ("--prob-unit", "--m-unit"):
        if flag in flags:
            named["amount"] = flag, flags[flag][0]
    return named


def _summary(plan: "Plan", outcomes: "dict[int, Outcome]") -> list[str]:
    clusters = plan.clusters
    totals = Counter(outcomes[cluster[0].number].arm for cluster in clusters)
    what = counted(len(outcomes), "row")
    if clusters[0][0].cluster is not None:
        what = f"{counted(len(clusters), 'cluster')} ({what})"
    shares = listed(f"{totals[arm]:,} to {arm}" for arm in plan.arms)
    pairing = ["The values follow the sorted block labels:"] if plan.pairing else []
    pairing += [f"  {pair}" for pair in plan.pairing]
    return [*pairing, f"Assigned {what} in {counted(len(plan.blocks), 'block')}: {shares}."]
