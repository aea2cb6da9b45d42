"""`sealedlot schema`: a design's lists, written out with no server."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.arguments import FileEncoding, Randomization, pairs, read_randomization
from app.cli.client import format_for
from app.cli.output import Output, check_output, notice, working, write_file
from app.core.errors import UnusableInput
from app.core.text import listed

if TYPE_CHECKING:
    from app.design.design import Design, Part
    from app.planning.recipes import Recipe
    from app.planning.schema.schema import Schema

commands = typer.Typer()

FORMATS = ("table", "codes", "csv", "xlsx", "json", "redcap")
OWN_GENERATOR = "sealedlot"

File = Annotated[
    Path | None, typer.Argument(metavar="[DESIGN]", help="A design file. Left out: the flags are the design.")
]
Sites = Annotated[str | None, typer.Option(metavar="AAA,BBB", help="The sites' codes.")]
Subjects = Annotated[int | None, typer.Option(help="In each stratum. Rounded up to whole blocks.")]
Sizes = Annotated[str | None, typer.Option(metavar="4,6", help="Each block's size is drawn from these.")]
Ratio = Annotated[str | None, typer.Option(metavar="3:1", help="A part for each arm. Left out: equal.")]
Arms = Annotated[str | None, typer.Option(metavar="T,C", help="The arms' codes. Left out: T,C.")]
Factors = Annotated[list[str] | None, typer.Option(metavar="NAME=A,B", help="Stratify by this. Repeatable.")]
Blanks = Annotated[list[str] | None, typer.Option(metavar="NAME", help="An empty column. Repeatable.")]
Seed = Annotated[str | None, typer.Option(help="Left out: the design's own, or else a strong new one.")]
Generator = Annotated[
    str, typer.Option(help="Or r-sample, r-sort or sas-sort, to check a list from R or SAS.")
]
Format = Annotated[str | None, typer.Option(help=f"{', '.join(FORMATS)}. Left out: by the file's ending.")]
RawCodes = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN:VALUE=CODE", help="REDCap's code, such as site:AAA=11060. Repeatable."),
]


@commands.command()
def schema(
    file: File = None,
    sites: Sites = None,
    subjects: Subjects = None,
    block_sizes: Sizes = None,
    ratio: Ratio = None,
    arms: Arms = None,
    factor: Factors = None,
    randomization: Randomization = None,
    blank: Blanks = None,
    seed: Seed = None,
    generator: Generator = OWN_GENERATOR,
    format: Format = None,
    redcap_code: RawCodes = None,
    output: Output = None,
    encoding: FileEncoding = None,
) -> None:
    """Write out a design's lists, one row for each subject. Whoever holds the result knows the list."""
    from app.cli.design_flags import from_flags
    from app.planning.schema.files import headings, schema_chunks

    format = format_for(output, format, *FORMATS)
    check_output(output, format, file)
    if redcap_code and format != "redcap":
        raise UnusableInput("--redcap-code needs --format redcap.")
    if file is not None:
        if any(flag is not None for flag in (sites, block_sizes, ratio, arms, factor or None)):
            raise UnusableInput(
                "A design file takes none of --sites, --block-sizes, --ratio, --arms and --factor. "
                "Change the file, or leave it out."
            )
        design = read_randomization(file, randomization, encoding)
    elif randomization is not None:
        raise UnusableInput("--randomization needs a design file.")
    elif sites is None or subjects is None or block_sizes is None:
        raise UnusableInput("Give a design file, or all of --sites, --subjects and --block-sizes.")
    else:
        design = from_flags(
            sites, subjects, block_sizes, "T,C" if arms is None else arms, ratio, factor
        ).part()
    header, recipe = headings(design, blank or []), _recipe(generator)
    drawn = _draw(design, seed, subjects, recipe)
    chunks = _for_redcap(drawn, redcap_code) if format == "redcap" else schema_chunks(drawn, format, header)
    if blank and format in ("codes", "redcap"):
        notice(f"The format {format} has no blank columns, so --blank is left out.")
    for text in _remarks(design, drawn, seed, recipe):
        notice(text)
    if output is None:
        write_file(None, chunks)
        return
    with working("Writing the schema"):
        write_file(output, chunks)


def _recipe(generator: str) -> "Recipe | None":
    from app.planning.recipes import RECIPES

    if generator != OWN_GENERATOR and generator not in RECIPES:
        raise UnusableInput(f"--generator must be one of: {listed([OWN_GENERATOR, *RECIPES])}.")
    return RECIPES.get(generator)


def _draw(design: "Part", seed: str | None, subjects: int | None, recipe: "Recipe | None") -> "Schema":
    from app.cli.design_flags import rehearsal
    from app.design.lists import seed_of_randomization
    from app.design.stream import new_seed
    from app.planning.schema.schema import FaultySchema, Schema, draw_lists, slots_wanted

    slots = slots_wanted(design)
    seed = design.seed if seed is None else seed
    if seed is None:
        if recipe:
            raise UnusableInput(f"The recipe {recipe.name} needs --seed: the one that made the list.")
        seed = new_seed()
    design = rehearsal(design, seed, slots if subjects is None else subjects)
    try:
        return Schema(design, draw_lists(design, seed_of_randomization(seed, design.name), recipe))
    except FaultySchema as fault:
        notice(f"Error: The schema failed its check, and nothing was written. {fault}")
        raise typer.Exit(1) from None


def _for_redcap(drawn: "Schema", raw: list[str] | None) -> Iterator[bytes]:
    from app.planning.schema.allocation_table import AllocationTable
    from app.tabular.streaming import line_chunks

    table = AllocationTable(drawn, pairs("--redcap-code", raw))
    if sites := table.sites_without_id:
        notice(
            f"REDCap knows a data access group by its numeric id. Before uploading, give one for "
            f"{listed(sites)}, as in --redcap-code site:{sites[0]}=11060."
        )
    return line_chunks(table.lines())


def _remarks(given: "Design", drawn: "Schema", seed: str | None, recipe: "Recipe | None") -> Iterator[str]:
    asked, shortest, longest = drawn.design.slots_per_stratum, min(drawn.lengths), max(drawn.lengths)
    if longest != asked:
        span = f"{longest}" if shortest == longest else f"between {shortest} and {longest}"
        yield f"Rounded up to whole blocks: each stratum has {span} subjects, not {asked}."
    if given.seed is None and seed is None:
        yield f"Seed: {drawn.design.seed}"
        yield "Keep it as secret as the list. Passing it to --seed makes this schema again."
    elif given.seed not in (None, drawn.design.seed):
        yield "--seed replaces the design's own seed."
    if given.mode == "live":
        yield "This is not the list that the service would seal: a live trial draws its own secret seed."
    if recipe and recipe.name == "r-sample":
        yield "With r-sample, a longer list or another site can change earlier rows."
    yield "Whoever holds this schema knows the list. Keep it from anyone who enrolls."
