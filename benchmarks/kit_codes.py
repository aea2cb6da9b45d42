"""What site staff can deduce from kits' codes under `resupply`: python -m benchmarks.kit_codes

Staff know which parcel each kit came in. This follows every possible course of a small site, with two arms
by simple randomization, one kit each, and parcels that arrive at once.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from app.kits.resupply import Cover, shortfall, spares

ARMS = ["A", "B"]
Shelf = tuple[tuple[int, ...], ...]
"""For each parcel, how many kits of each arm are left."""


class Course(NamedTuple):
    shelf: Shelf
    seen: tuple[int, ...]  # the parcel of each participant's kit
    arms: tuple[int, ...]


class Deductions(NamedTuple):
    some_pair_is_certain: (
        Fraction  # the share of sites at which staff are sure whether two people share an arm
    )
    best_guess: Fraction  # how often they are right about the pair that they know best
    usual_guess: Fraction  # and about a pair taken at random


def parcels(size: int, cover: Cover, shelf: Shelf) -> Iterator[tuple[Shelf, Fraction]]:
    needed = shortfall(cover, {arm: sum(parcel[at] for parcel in shelf) for at, arm in enumerate(ARMS)})
    free = size - needed.total()
    for extra in itertools.product(ARMS, repeat=free):
        counts = needed + Counter(extra)
        yield (*shelf, tuple(counts[arm] for arm in ARMS)), Fraction(1, len(ARMS) ** free)


def enrollments(course: Course) -> Iterator[tuple[Course, Fraction]]:
    for arm in range(len(ARMS)):
        held = sum(parcel[arm] for parcel in course.shelf)
        for at, parcel in enumerate(course.shelf):
            if parcel[arm]:
                left = tuple(count - 1 if other == arm else count for other, count in enumerate(parcel))
                shelf = (*course.shelf[:at], left, *course.shelf[at + 1 :])
                yield (
                    Course(shelf, (*course.seen, at), (*course.arms, arm)),
                    Fraction(parcel[arm], held * len(ARMS)),
                )


def courses(floor: int, order_after: int, people: int) -> dict[Course, Fraction]:
    cover = Cover(arms=ARMS, floor=floor)
    chances = {Course((), (), ()): Fraction(1)}
    for enrolled in range(people):
        size = order_after if enrolled else floor * len(ARMS) + spares(ARMS)
        after: dict[Course, Fraction] = defaultdict(Fraction)
        for course, chance in chances.items():
            is_due = enrolled % order_after == 0
            for shelf, its_chance in (
                parcels(size, cover, course.shelf) if is_due else [(course.shelf, Fraction(1))]
            ):
                for following, last_chance in enrollments(course._replace(shelf=shelf)):
                    after[following] += chance * its_chance * last_chance
        chances = after
    return chances


def deductions(floor: int, order_after: int, people: int) -> Deductions:
    by_sight: dict[tuple[int, ...], dict[tuple[int, ...], Fraction]] = defaultdict(
        lambda: defaultdict(Fraction)
    )
    for course, chance in courses(floor, order_after, people).items():
        by_sight[course.seen][course.arms] += chance
    certain = best = usual = Fraction(0)
    for possible in by_sight.values():
        total = sum(possible.values(), Fraction(0))
        right = []
        for one, other in itertools.combinations(range(people), 2):
            same = sum((chance for arms, chance in possible.items() if arms[one] == arms[other]), Fraction(0))
            right.append(max(same, total - same))
        certain += total if total in right else 0
        best += max(right)
        usual += sum(right) / len(right)
    return Deductions(certain, best, usual)


if __name__ == "__main__":
    for floor, order_after in ((2, 1), (4, 2), (6, 3)):
        found = deductions(floor, order_after, people=6)
        print(
            f"floor {floor}, order after {order_after}:",
            *(f"{name} {float(share):.1%}" for name, share in found._asdict().items()),
            flush=True,
        )
