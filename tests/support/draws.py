from collections import Counter
from fractions import Fraction


class Undecided(Exception):
    pass


def every_outcome(draw, choices=(), weight=Fraction(1)):
    """Each result of `draw` with its exact chance, found by trying every answer to every call of `below`."""
    remaining = list(choices)

    def below(bound):
        if not remaining:
            raise Undecided(bound)
        return remaining.pop(0)

    try:
        return Counter({tuple(draw(below)): weight})
    except Undecided as undecided:
        [bound] = undecided.args
    outcomes = Counter()
    for choice in range(bound):
        outcomes.update(every_outcome(draw, (*choices, choice), weight / bound))
    return outcomes
