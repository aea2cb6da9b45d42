"""What is legal in a design, but is probably not what was meant."""

import math
import re
from collections.abc import Iterator

from app.core.names import MAIN
from app.core.text import counted, listed, quoted
from app.design.checks import MAX_SLOTS
from app.design.design import Design, Part

LONGEST_USUAL_CODE = 12
FEWEST_AT_A_SITE = 4
ROOM_TO_SPARE = 1.2
USUAL_SLOTS_IN_ALL = 200_000


def slips(design: Design) -> Iterator[str]:
    for part in design.parts.values():
        yield from _in_levels(part)
        yield from _in_slots(part, design.target if part.name == MAIN else None)
    if names := [quoted(site.code) for site in design.sites if _looks_like_a_name(site.code)]:
        yield (
            f"These sites' codes look like names: {listed(names)}. "
            "A code starts each of the site's numbers, and never changes. "
            "Give each a short code, and put this in its name."
        )
    if re.search(r"(?<!\\)#", design.participant_pattern or ""):
        yield (
            "In the pattern of ids, # means that very sign, so ids such as 123 would be refused. "
            "For a digit, write [0-9]."
        )


def _looks_like_a_name(code: str) -> bool:
    return len(code) > LONGEST_USUAL_CODE or bool(re.search(r"[^\W\d]{2} [^\W\d]{3}", code))


def _in_levels(part: Part) -> Iterator[str]:
    for factor in part.own_factors:
        first, *others = factor.levels
        if others:
            for level in factor.levels:
                if re.search(r"[^\W\d], [^\W\d]", level):
                    yield f"In {factor.name}, {quoted(level)} is one level. Is it meant as several?"
            continue
        advice = "If it is several, give each on its own." if re.search("[,;/]", first) else "Add the others."
        yield f"The factor {factor.name} has the one level {quoted(first)}, so it balances nothing. {advice}"


def _in_slots(part: Part, target: int | None) -> Iterator[str]:
    if part.slots_per_stratum is None:
        return
    slots = part.slots_per_stratum * part.list_count
    in_all = "Minimization has one list for all sites, and it" if part.has_one_list else "In all, the design"
    if target and slots < target:
        yield (
            f"{in_all} has {counted(slots, 'slot')}, for a target of {target:,}. "
            f"Give it {proposed_slots(part, target):,} in each list."
        )
    elif not target and part.list_count == 1 and slots < FEWEST_AT_A_SITE * len(part.sites):
        yield (
            f"{in_all} has only {counted(slots, 'slot')}, for {counted(len(part.sites), 'site')}. "
            "Give it one for every participant."
        )


def proposed_slots(design: Design, target: int) -> int:
    """For each list: enough for everyone, since any stratum may get most.

    With many lists, several times a fair share.
    """
    everyone = math.ceil(target * ROOM_TO_SPARE)
    lists = design.list_count
    return max(1, min(everyone, max(USUAL_SLOTS_IN_ALL, 3 * everyone) // lists, MAX_SLOTS // lists))
