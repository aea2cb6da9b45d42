"""Notices where codes or an order of rows would tell the arm. It finds plain patterns, not every one."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

from app.core.text import fold
from app.design.elements import Arm
from app.design.patterns import period_of

UNLIKELY = math.log(1e-4)


def _letters(code: str) -> str:
    return re.sub(r"[\W\d_]", "", code)


FEATURES: dict[str, Callable[[str], object]] = {
    "letters": _letters,
    "first character": lambda code: code[0],
    "last character": lambda code: code[-1],
    "last letter": lambda code: _letters(code)[-1:],
    "length": len,
    "being odd or even": lambda code: re.sub(r"\D", "", code)[-1:] in tuple("13579"),
}


def looks_sorted(arms: Sequence[object]) -> bool:
    """Whether the arm changes far less often than in a shuffled list (the runs test, 3.5 standard errors)."""
    n, counts = len(arms), Counter(arms).values()
    if len(counts) < 2 or n < 8:
        return False
    runs = 1 + sum(one != other for one, other in itertools.pairwise(arms))
    if runs == len(counts) and min(counts) >= 6:
        return True
    squares, cubes = sum(c**2 for c in counts), sum(c**3 for c in counts)
    variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
    return runs < (n * (n + 1) - squares) / n - 3.5 * math.sqrt(max(variance, 1))


def how_codes_tell(codes: Sequence[str], arms: Sequence[Arm]) -> str | None:
    """What about these codes gives their arms away, if anything plainly does."""
    codes, names = list(map(fold, codes)), [arm.code for arm in arms]
    if len(set(names)) < 2:
        return None
    spelt = {name: _spellings(arm) for name, arm in dict(zip(names, arms, strict=True)).items()}
    if len(codes) >= 4 and all(
        spelt[name] & set(re.findall(r"[^\W\d_]+", code)) for code, name in zip(codes, names, strict=True)
    ):
        return "the arm's own code or name"
    for what, feature in FEATURES.items():
        if _decides(map(feature, codes), names):
            return f"their {what}"
    in_order = sorted(zip(map(len, codes), codes, names, strict=True))
    by_code = [name for *_, name in in_order]
    is_ordered = looks_sorted(by_code) or period_of(by_code, -UNLIKELY) or _in_equal_runs(by_code)
    return "their order" if is_ordered else None


def _in_equal_runs(arms: Sequence[str]) -> bool:
    """Such as two by two, or five by five. Of twelve kits in random order, 1 file in 230 is so."""
    lengths = [len(list(run)) for _, run in itertools.groupby(arms)]
    return len(arms) >= 12 and len(set(lengths)) == 1 and lengths[0] > 1 and len(lengths) > len(set(arms))


def _spellings(arm: Arm) -> set[str]:
    return {fold(arm.code), fold(arm.label)}


def _decides(features: Iterable[object], arms: Sequence[str]) -> bool:
    """Whether codes that share the feature always share an arm, and chance would hardly do that."""
    groups: dict[object, list[str]] = defaultdict(list)
    for feature, arm in zip(features, arms, strict=True):
        group = groups[feature]
        if group and group[0] != arm:
            return False
        group.append(arm)
    shares = [count / len(arms) for count in Counter(arms).values()]
    chances = (sum(share ** len(group) for share in shares) for group in groups.values())
    return sum(math.log(max(chance, 1e-300)) for chance in chances) < UNLIKELY
