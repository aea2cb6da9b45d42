"""One block's draw. A change here changes what a seed gives, and so needs a new ALGORITHM."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

ALGORITHM = "sealedlot-assign-1"

Chances = tuple[Fraction, ...]
Below = Callable[[int], int]


def in_arm_order(counts: Sequence[int]) -> list[int]:
    """Each arm's index, as often as its count."""
    return [arm for arm, count in enumerate(counts) for _ in range(count)]


def draw_counts(size: int, chances: Chances, below: Below) -> list[int]:
    """Systematic sampling: an arm gets the floor or the ceiling of size * chance, and that on average."""
    scale = math.lcm(*(chance.denominator for chance in chances))
    # In a fixed order, some pairs of arms could never be rounded up together, so never meet in a small block.
    order = shuffled(range(len(chances)), below)
    carried = below(scale)
    counts = [0] * len(chances)
    for arm in order:
        weight = chances[arm].numerator * scale // chances[arm].denominator
        counts[arm], carried = divmod(carried + size * weight, scale)
    return counts


def shuffled(items: Sequence[int], below: Below) -> list[int]:
    result = list(items)
    for last in range(len(result) - 1, 0, -1):
        other = below(last + 1)
        result[last], result[other] = result[other], result[last]
    return result
