"""The recruitment report, arranged for the overview's chart and tables."""

import calendar
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from app.reports.summaries import Recruited

MOST_LABELS = 4
MOST_STEPS = 5


@dataclass(frozen=True)
class Month:
    name: str
    enrolled: int
    total: int


def _ordinal(month: str) -> int:
    return int(month[:4]) * 12 + int(month[5:7]) - 1


def by_month(report: Sequence[Recruited], until: str | None) -> list[Month]:
    """From the first enrollment to the last, or to `until`. A month with none is kept: a lull must show."""
    counts: Counter[int] = Counter()
    for row in report:
        counts[_ordinal(row.month)] += row.enrolled
    if not counts:
        return []
    span = range(min(counts), max(*counts, _ordinal(until) if until else 0) + 1)
    totals = itertools.accumulate(counts[at] for at in span)
    return [
        Month(f"{calendar.month_abbr[at % 12 + 1]} {at // 12}", counts[at], total)
        for at, total in zip(span, totals, strict=True)
    ]


@dataclass(frozen=True)
class Chart:
    """The running total. Places are percentages of the plot, so its text keeps its size on a phone."""

    points: list[tuple[float, float]]
    levels: list[tuple[float, int]]
    labels: list[tuple[float, str]]
    target: float | None


def chart(months: Sequence[Month], target: int | None = None) -> Chart:
    total = max(months[-1].total, target or 0)
    width = 100 / len(months)
    round_numbers = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    step = next(step for step in round_numbers if step * MOST_STEPS >= total)
    top: int = math.ceil(total / step) * step

    def height(count: int) -> float:
        return round(100 - 100 * count / top, 2)

    labels = [(round((at + 0.5) * width, 2), month.name) for at, month in enumerate(months)]
    return Chart(
        points=[(0, 100), *((round(at * width, 2), height(m.total)) for at, m in enumerate(months, 1))],
        levels=[(height(count), count) for count in range(0, top + 1, step)],
        labels=labels[:: math.ceil(len(months) / MOST_LABELS)],
        target=height(target) if target else None,
    )
