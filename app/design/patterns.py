"""Notices an order of arms that no randomization would give.

Each test weighs a pattern against the least random honest method, which is the smallest blocks that fit.
Evidence is minus the logarithm of the chance that such a method gives the pattern.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

FALSE_ALARMS = 1e-3  # of honest lists, for each test
LONGEST_PERIOD = 24
LONGEST_COMPARED = 96  # slots, between strata
FEWEST_OF_ONE_ARM = 12  # slots, from which a stratum with one arm is doubted
LARGEST_RATIO = 10  # the sum of its parts
SLOTS_EXAMINED = 2000  # of each stratum

Arms = Sequence[object]


def _log_orders(block: Arms) -> float:
    """Of how many orders this block is one."""
    return math.lgamma(len(block) + 1) - sum(math.lgamma(count + 1) for count in Counter(block).values())


def _randomness(arms: Arms) -> float:
    """The evidence that each slot gives when it is foretold rightly."""
    for size in range(2, min(LONGEST_PERIOD, len(arms) // 2) + 1):
        first = Counter(arms[:size])
        starts = range(size, len(arms) - size + 1, size)
        if all(Counter(arms[start : start + size]) == first for start in starts):
            return _log_orders(arms[:size]) / size
    # The smallest blocks keep at least half of the entropy of independent draws.
    shares = [count / len(arms) for count in Counter(arms).values()]
    return -sum(share * math.log(share) for share in shares) / 2


def period_of(arms: Arms, needed: float) -> int | None:
    """After how many slots the arms repeat, but for a slip or two."""
    arms = arms[:SLOTS_EXAMINED]
    for period in range(2, min(LONGEST_PERIOD, len(arms) // 2) + 1):
        compared = len(arms) - period
        slips = 0
        for one, other in zip(arms, arms[period:], strict=False):
            if one != other and (slips := slips + 1) > compared / 10:
                break
        else:
            if compared * _randomness(arms) - slips * math.log(len(arms)) > needed:
                return period
    return None


def _alternates(arms: Arms, needed: float) -> bool:
    """Even blocks with one slot for each of k arms repeat an arm at one border in k."""
    kinds = len(set(arms))
    borders = len(arms) // kinds - 1
    stays = sum(1 for one, other in itertools.pairwise(arms) if one == other)
    if kinds < 2 or stays * kinds >= borders:
        return False
    # Chernoff's bound on a binomial's lower tail.
    evidence = (borders - stays) * math.log((1 - stays / borders) / (1 - 1 / kinds))
    if stays:
        evidence += stays * math.log(stays * kinds / borders)
    return evidence > needed


def _starts_alike(arms: Arms, needed: float) -> bool:
    """Whether one arm nearly always comes next when the arms are at their ratio, as in unshuffled blocks.

    At such a point, honest methods give each arm with the chance of its share, whatever their blocks' sizes.
    """
    totals = Counter(arms)
    parts = {arm: round(count / min(totals.values())) for arm, count in totals.items()}
    divisor = math.gcd(*totals.values())
    if len(arms) // divisor <= LARGEST_RATIO:
        parts = {arm: count // divisor for arm, count in totals.items()}
    whole = sum(parts.values())
    seen: Counter[object] = Counter()
    following: Counter[object] = Counter()
    for at, arm in enumerate(arms):
        if at % whole == 0 and all(seen[other] * whole == at * part for other, part in parts.items()):
            following[arm] += 1
        seen[arm] += 1
    first, times = following.most_common(1)[0]
    slips = following.total() - times
    evidence = times * math.log(whole / parts[first]) - slips * math.log(following.total())
    return slips * 10 <= times and evidence > needed + math.log(len(parts))


def blocks_repeat(blocks: Sequence[Arms], needed: float) -> bool:
    """Whether all blocks of one size have their arms in one order."""
    first_of_size: dict[int, Arms] = {}
    evidence = 0.0
    for block in blocks:
        if len(block) in first_of_size:
            evidence += _log_orders(block)
        if first_of_size.setdefault(len(block), block) != block:
            return False
    return evidence > needed


def _long_period(arms: Arms, needed: float) -> int | None:
    """The length of a list that was pasted below itself."""
    text = "".join(map(chr, _renamed(arms)))
    period = text.find(text[:LONGEST_PERIOD], LONGEST_PERIOD)
    if period < 0 or not text.startswith(text[period:]):
        return None
    return period if (len(text) - period) * _randomness(arms) > needed + math.log(len(text)) else None


def _renamed(arms: Arms) -> tuple[int, ...]:
    """The arms numbered as they first appear, so that a list and its mirror image are alike."""
    numbers: dict[object, int] = {}
    return tuple(numbers.setdefault(arm, len(numbers)) for arm in arms)


def _copies(strata: Mapping[str, Arms], needed: float) -> Iterator[list[str]]:
    """Strata whose arms are the same, or just swapped, over a start that is long enough to tell."""
    shortest = min(max(min(map(len, strata.values())), 8), LONGEST_COMPARED)
    named: set[str] = set()
    for length in sorted({shortest, *(size for size in (24, LONGEST_COMPARED) if size > shortest)}):
        for is_swapped in (False, True):
            by_start: dict[Arms, list[str]] = defaultdict(list)
            for name, arms in strata.items():
                by_start[_renamed(arms[:length]) if is_swapped else tuple(arms[:length])].append(name)
            for start, names in by_start.items():
                if len(names) < 2 or named.issuperset(names):
                    continue
                swaps = math.lgamma(len(set(start)) + 1) if is_swapped else 0
                groups = math.log(math.comb(len(strata), len(names)))
                if (len(names) - 1) * (len(start) * _randomness(start) - swaps) - groups > needed:
                    named.update(names)
                    yield names


def needed_evidence(tries: int = 1) -> float:
    return math.log(tries / FALSE_ALARMS)


def patterns_in(strata: Mapping[str, Arms]) -> Iterator[tuple[list[str], str]]:
    """Each pattern: the strata that have it, and a sentence that names no arm."""
    needed = needed_evidence(len(strata))
    for name, arms in strata.items():
        if len(strata) > 1 and len(arms) >= FEWEST_OF_ONE_ARM and len(set(arms)) == 1:
            yield [name], "The stratum has only one arm."
        elif period := period_of(arms, needed) or _long_period(arms[:SLOTS_EXAMINED], needed):
            yield [name], f"The arms repeat every {period} slots, so the list was not shuffled."
        elif _alternates(arms[:SLOTS_EXAMINED], needed):
            yield [name], "The arms take turns more often than any randomization would have them."
        elif _starts_alike(arms[:SLOTS_EXAMINED], needed):
            yield (
                [name],
                "Whenever the arms are level, the same one comes next, so the blocks were not shuffled.",
            )
    for names in _copies(strata, needed_evidence()):
        yield (
            names,
            "These strata have their arms in the same order, or just swapped, so one gives the others away.",
        )
