"""The flags of a constrained draw, and what is reported of one."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from app.cli.assignment.amounts import read_chance
from app.core.errors import UnusableInput
from app.core.text import listed, quoted
from app.planning.assign.constrained import Candidates, Score
from app.planning.assign.roster import Unit

USUAL_SHARE = Fraction(1, 10)
FEW_KEPT = 100
NEARLY_ALWAYS = 0.9


def read_share(keep: str | None) -> Fraction:
    share = USUAL_SHARE if keep is None else read_chance(keep, "--keep")
    if share == 0:
        raise UnusableInput("--keep must be above 0, such as 0.1 for the best tenth.")
    return share


def read_score(score: str | None) -> Score:
    if score not in (None, "l2", "l1"):
        raise UnusableInput(f"--score must be l2 or l1. It got {quoted(score)}.")
    return "l1" if score == "l1" else "l2"


def report(found: Candidates, score: Score, clusters: Sequence[Sequence[Unit]]) -> Iterator[str]:
    which = f"a sample of {len(found.scores):,}" if found.is_sample else f"all {len(found.scores):,}"
    yield (
        f"Scored {which} allocations, and kept {len(found.kept):,}, "
        f"with an {score} score of {found.cut_off:.6g} or less. "
        "Each probability is the chance among those kept."
    )
    if len(found.kept) < FEW_KEPT:
        yield "So few are kept that a randomization test can reach no small p value. Consider raising --keep."
    names = [
        f"row {first.number}" if first.cluster is None else quoted(first.cluster) for first, *_ in clusters
    ]
    together = found.together()
    # With many arms, most pairs are seldom together anyway.
    seldom = (1 - NEARLY_ALWAYS) * 2 / len(np.unique(found.kept[0]))
    for how, is_so in (("always", together >= NEARLY_ALWAYS), ("never", together <= seldom)):
        pairs = np.argwhere(np.triu(is_so, 1)).tolist()
        said = listed(f"{names[one]} and {names[other]} ({together[one, other]:.0%})" for one, other in pairs)
        yield f"Pairs that are nearly {how} in one arm: {said or 'none'}."
