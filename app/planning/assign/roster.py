"""A roster's rows gathered into clusters and blocks, in an order that owes nothing to the file's."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from app.core.errors import UnusableInput
from app.core.text import counted, fold, listed, quoted
from app.planning.assign.labels import plain, rank, sorted_as_in_r
from app.tabular.table import MISSING


class Unit(NamedTuple):
    """A row. `block` and `cluster` are None where the roster has no such column."""

    number: int
    cells: Sequence[str]
    block: str | None = None
    cluster: str | None = None
    amount: str = ""


@dataclass(frozen=True)
class Block:
    label: str | None
    key: tuple[str, str]
    clusters: list[list[Unit]]

    @property
    def name(self) -> str:
        return "the roster" if self.label is None else f"block {quoted(self.label)}"


def gather(units: Sequence[Unit]) -> list[Block]:
    """The blocks in R's order, each with its clusters in the order of the draw."""
    if not units:
        raise UnusableInput("The roster has no rows to assign.")
    members: dict[str, list[Unit]] = {}
    for unit in units:
        members.setdefault(_label(unit.block, "block", unit), []).append(unit)
    clustered = units[0].cluster is not None
    if clustered:
        _require_nesting(units)
    blocks = {}
    # 1.1 and 1.10 are two blocks with one plain spelling, and must not share their draws.
    namesakes: Counter[str] = Counter()
    ranked = cache(rank)
    for label in sorted(members):
        rows, spelling = members[label], plain(label)
        if clustered:
            clusters = _clusters(rows)
        else:
            rows.sort(key=lambda row: ([ranked(cell) for cell in row.cells], row.cells))
            clusters = [[row] for row in rows]
        blocks[label] = Block(rows[0].block, (spelling, str(namesakes[spelling])), clusters)
        namesakes[spelling] += 1
    return [blocks[label] for label in sorted_as_in_r(blocks)]


def _label(text: str | None, kind: str, unit: Unit) -> str:
    if text is None:
        return ""
    if text in MISSING:
        raise UnusableInput(
            f"Row {unit.number}: the {kind} is {quoted(text)}, which marks a missing value. "
            f"Fill it in, or rename the {kind} if that is its real name."
        )
    if not (label := fold(text)):
        raise UnusableInput(f"Row {unit.number}: the {kind} cell is empty. Every row needs a {kind}.")
    return label


def _require_nesting(units: Sequence[Unit]) -> None:
    firsts: dict[str, Unit] = {}
    for unit in units:
        first = firsts.setdefault(_label(unit.cluster, "cluster", unit), unit)
        if first.block != unit.block and fold(first.block or "") != fold(unit.block or ""):
            raise UnusableInput(
                f"Cluster {quoted(unit.cluster)} is in two blocks: {quoted(first.block)} "
                f"(row {first.number}) and {quoted(unit.block)} (row {unit.number}). Correct the block, "
                "or give different clusters different names."
            )


def _clusters(rows: Sequence[Unit]) -> list[list[Unit]]:
    members: dict[str, list[Unit]] = {}
    for row in rows:
        members.setdefault(fold(row.cluster or ""), []).append(row)
    return [members[label] for label in sorted(members, key=lambda label: (rank(label), label))]


def doubts(units: Sequence[Unit]) -> Iterator[str]:
    """What was read one way and could have been meant another."""
    yield from _spellings("block", {unit.block for unit in units if unit.block})
    yield from _spellings("cluster", {unit.cluster for unit in units if unit.cluster})
    if units[0].cluster is None:
        copies = Counter(tuple(unit.cells) for unit in units)
        if alike := [unit.number for unit in units if copies[tuple(unit.cells)] > 1]:
            yield (
                f"{counted(len(alike), 'row')} are identical to another ({listed(alike)}). Each is assigned "
                "on its own, and only its place tells it from its copies: add a column of ids."
            )


def _spellings(kind: str, labels: set[str]) -> Iterator[str]:
    firsts: dict[str, str] = {}
    joined, apart = [], []
    for label in sorted(labels):
        if (first := firsts.setdefault(plain(" ".join(label.split())), label)) != label:
            pair = f"{quoted(first)} and {quoted(label)}"
            if fold(first) == fold(label):
                joined.append(pair)
            else:
                apart.append(pair)
    if joined:
        yield f"Read as the same {kind}: {listed(joined)}."
    if apart:
        yield f"Read as different {kind}s, although they look alike: {listed(apart)}."
