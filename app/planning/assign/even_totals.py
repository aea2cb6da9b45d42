"""Rounds the table of blocks by arms without bias (Cox 1987; Gandhi and others 2006).

Each cell and each arm's total is its expectation rounded down or up, and is that expectation on average.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

from app.planning.assign.draw import Below, shuffled

ALGORITHM = "sealedlot-assign-even-1"

Cell = tuple[int, int]
"""A block and an arm."""


def round_table(expected: Sequence[Sequence[Fraction]], below: Below) -> list[list[int]]:
    """Each row of `expected` adds up to a whole number, which it keeps."""
    # A last row makes every arm's total whole too.
    totals = [sum(column, Fraction(0)) for column in zip(*expected, strict=True)]
    table = [*map(list, expected), [math.ceil(total) - total for total in totals]]
    unrounded: list[Cell] = []
    # In a fixed order, neighbouring blocks would always be rounded opposite ways.
    for block in [*shuffled(range(len(expected)), below), len(expected)]:
        arms = shuffled(range(len(totals)), below)
        unrounded += [(block, arm) for arm in arms if table[block][arm].denominator > 1]
        while cycle := _cycle(unrounded):
            _shift(table, cycle, below)
            unrounded = [(row, arm) for row, arm in unrounded if table[row][arm].denominator > 1]
    return [[int(count) for count in row] for row in table[:-1]]


def _cycle(cells: Sequence[Cell]) -> list[Cell]:
    """Cells that lead back to the first, sharing a block and an arm by turns. Empty if there are none."""
    # Cells join blocks to arms.
    # Those so far form a forest, and the first to join a tree to itself closes a cycle.
    joined: dict[tuple[str, int], list[tuple[tuple[str, int], Cell]]] = defaultdict(list)
    for cell in cells:
        block = ("block", cell[0])
        arm = ("arm", cell[1])
        paths: dict[tuple[str, int], list[Cell]] = {arm: []}
        waiting = [arm]
        while waiting:
            here = waiting.pop()
            for there, step in joined[here]:
                if there not in paths:
                    paths[there] = [*paths[here], step]
                    waiting.append(there)
        if block in paths:
            return [cell, *paths[block]]
        joined[block].append((arm, cell))
        joined[arm].append((block, cell))
    return []


def _shift(table: list[list[Fraction]], cycle: Sequence[Cell], below: Below) -> None:
    """Move the cycle's cells up and down by turns, until one is whole. No total changes, and no mean."""
    parts = [table[block][arm] % 1 for block, arm in cycle]
    up = min(*(1 - part for part in parts[::2]), *parts[1::2])
    down = min(*parts[::2], *(1 - part for part in parts[1::2]))
    chance_of_up = down / (up + down)
    step = up if below(chance_of_up.denominator) < chance_of_up.numerator else -down
    for block, arm in cycle:
        table[block][arm] += step
        step = -step
