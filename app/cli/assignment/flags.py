"""Turns randomizr's arguments into the arms' names and every block's exact chances."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from app.cli.arguments import items
from app.cli.assignment.amounts import read_chance, read_chances, read_count
from app.cli.assignment.per_block import pair
from app.core.errors import UnusableInput
from app.core.text import counted, first_repeat, fold, is_one_line, listed, quoted
from app.planning.assign.draw import Chances
from app.planning.assign.plan import Plan
from app.planning.assign.roster import Block

MOST_ARMS = 100


@dataclass(frozen=True)
class Form:
    """One way to say how many: by counts or chances, and of each arm or of the second of two."""

    counts: bool
    each: bool
    source: str


FORMS = {
    "--prob": Form(counts=False, each=False, source="all"),
    "--prob-unit": Form(counts=False, each=False, source="column"),
    "--prob-each": Form(counts=False, each=True, source="all"),
    "--block-prob": Form(counts=False, each=False, source="block"),
    "--block-prob-each": Form(counts=False, each=True, source="block"),
    "--m": Form(counts=True, each=False, source="all"),
    "--m-unit": Form(counts=True, each=False, source="column"),
    "--block-m": Form(counts=True, each=False, source="block"),
    "--block-m-each": Form(counts=True, each=True, source="block"),
}


def make_plan(
    blocks: Sequence[Block], flags: Mapping[str, Sequence[str]], num_arms: int | None, conditions: str | None
) -> Plan:
    """`flags` holds the occurrences of each flag of FORMS that was given."""
    if len(flags) > 1:
        raise UnusableInput(f"{' and '.join(flags)} conflict: each says how many get an arm. Give only one.")
    if not flags:
        arms = _arms({}, num_arms, conditions)
        return Plan(arms, blocks, [(Fraction(1, len(arms)),) * len(arms)] * len(blocks))
    [(flag, texts)] = flags.items()
    form, pairing = FORMS[flag], []
    if form.source != "block" and len(texts) > 1:
        raise UnusableInput(f"{flag} was given {len(texts)} times. Give it once.")
    if form.source == "all" and not form.each and "," in texts[0]:
        raise UnusableInput(f"{flag} takes a single number. For one per block, use --block-{flag[2:]}.")
    if form.source == "block":
        rows = pair(flag, texts, blocks, each=form.each)
        if "=" not in texts[0]:
            pairing = [f"{block.name}: {', '.join(row)}" for block, row in zip(blocks, rows, strict=True)]
    elif form.source == "column":
        rows = [[_constant(flag, block)] for block in blocks]
    else:
        rows = [re.split("[,:]", texts[0]) if form.each else [texts[0]]] * len(blocks)
    width = len(rows[0]) if form.each else 1
    chances = [_chances(flag, row, block, width) for row, block in zip(rows, blocks, strict=True)]
    return Plan(_arms({flag: len(chances[0])}, num_arms, conditions), blocks, chances, pairing)


def _arms(implied: dict[str, int], num_arms: int | None, conditions: str | None) -> list[str]:
    names = [] if conditions is None else _names(conditions)
    said = implied | ({} if num_arms is None else {"--num-arms": num_arms})
    said |= {"--conditions": len(names)} if names else {}
    if len(set(said.values())) > 1:
        claims = listed(f"{flag} means {count}" for flag, count in said.items())
        raise UnusableInput(f"The flags conflict over the number of arms: {claims}.")
    flag, count = next(iter(said.items()), ("", 2))
    if not 2 <= count <= MOST_ARMS:
        raise UnusableInput(f"{flag} means {counted(count, 'arm')}, and there must be 2 to {MOST_ARMS}.")
    if names:
        return names
    return ["0", "1"] if count == 2 and num_arms is None else [f"T{arm + 1}" for arm in range(count)]


def _names(conditions: str) -> list[str]:
    names = items(conditions)
    if not all(fold(name) and is_one_line(name) for name in names):
        raise UnusableInput("--conditions takes names with commas between, each one line and none empty.")
    if (repeat := first_repeat(names)) is not None:
        raise UnusableInput(f"--conditions names {quoted(repeat)} twice.")
    return names


def _constant(flag: str, block: Block) -> str:
    """The value that all of a block's rows hold."""
    read = read_count if FORMS[flag].counts else read_chance
    first, *others = (unit for cluster in block.clusters for unit in cluster)
    value = read(first.amount, f"{flag}, row {first.number}")
    for unit in others:
        if unit.amount != first.amount and read(unit.amount, f"{flag}, row {unit.number}") != value:
            raise UnusableInput(
                f"{flag} must be the same throughout {block.name}, but row {first.number} has "
                f"{quoted(first.amount)} and row {unit.number} has {quoted(unit.amount)}."
            )
    return first.amount


def _chances(flag: str, row: Sequence[str], block: Block, width: int) -> Chances:
    form, where = FORMS[flag], f"{flag}, {block.name}"
    if len(row) != width:
        raise UnusableInput(f"{where}: expected {counted(width, 'value')} and found {len(row)}.")
    if not form.counts:
        return _stated_chances(tuple(row), form.each, flag if form.source == "all" else where)
    size, counts = len(block.clusters), [read_count(text, where) for text in row]
    there = counted(size, "row" if block.clusters[0][0].cluster is None else "cluster")
    if form.each and sum(counts) != size:
        raise UnusableInput(f"{where}: the counts sum to {sum(counts):,}, but it has {there}.")
    if sum(counts) > size:
        raise UnusableInput(f"{where}: {counts[0]:,} cannot be treated, because it has only {there}.")
    return tuple(Fraction(count, size) for count in (counts if form.each else [size - counts[0], counts[0]]))


@lru_cache(maxsize=1)
def _stated_chances(row: tuple[str, ...], each: bool, where: str) -> Chances:
    """Cached, because one flag may serve tens of thousands of blocks."""
    if each:
        return read_chances(row, where)
    treated = read_chance(row[0], where)
    return 1 - treated, treated
