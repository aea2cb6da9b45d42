"""The result of a check. Its fields are those of `sealedlot check --format json`."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from app.core.text import listed, quoted
from app.design.methods.base import Ratio
from app.planning.assess.measures import max_imbalance, right_guesses
from app.planning.check import blocks, findings
from app.planning.check.findings import Finding
from app.planning.check.given import Expected, GivenList, GivenStratum, Numbers
from app.planning.check.ratios import ratio_for

MOST_LISTED = 100
LONE_AMONG = 20  # slots, from which an arm with only one is more likely a slip than an arm


@dataclass
class Findings:
    """All are counted, and the first are kept."""

    count: int = 0
    items: list[Finding] = field(default_factory=list)

    def add(self, found: Iterable[Finding]) -> None:
        for finding in found:
            self.count += 1
            if self.count <= MOST_LISTED:
                self.items.append(finding)


@dataclass(frozen=True)
class CheckedStratum:
    """`blocks` counts them by size. It is empty where their bounds cannot be told."""

    stratum: str
    slots: int
    arms: dict[str, int]
    blocks: dict[int, int]
    longest_run: int
    longest_run_from_row: int
    largest_imbalance: float
    correct_guess: float


@dataclass(frozen=True)
class Checked:
    """`departures` fail the check. `observations` are doubts, and departures from what was not expected."""

    passed: bool
    slots: int
    arms: dict[str, int]
    ratio: dict[str, int]
    ratio_source: str
    blocks: dict[int, int]
    codes: int
    repeated_codes: int
    longest_run: int
    largest_imbalance: float
    correct_guess: float
    correct_guess_without_history: float
    strata: list[CheckedStratum]
    departures: Findings
    observations: Findings
    warnings: list[str]
    columns: dict[str, str]
    taken: str
    ignored: list[str]


def check_list(given: GivenList, expected: Expected) -> Checked:
    totals = np.bincount(np.concatenate([each.arms for each in given.strata]), minlength=len(given.arms))
    ratio, source = ratio_for(given, expected, totals.tolist())
    departures, observations, strata = Findings(), Findings(), []
    departures.add(findings.in_whole_list(given, expected))
    observations.add(findings.doubts(given))
    irregular = departures if expected.ratio or expected.block_sizes else observations
    exceptions = expected.exceptions()
    for stratum in given.strata:
        own = exceptions.get(stratum.name, expected)
        own_ratio = ratio if own is expected else ratio_for(given, own, totals.tolist())[0]
        bounds = blocks.marked(stratum)
        if bounds is None and len(own.block_sizes) == 1:
            bounds = blocks.evenly(len(stratum.arms), own.block_sizes[0])
        irregular.add(findings.in_stratum(stratum, bounds, own_ratio, own))
        strata.append(_measured(stratum, bounds, given.arms, own_ratio))
    slots = int(totals.sum())
    return Checked(
        passed=not departures.count,
        slots=slots,
        arms=dict(zip(given.arms, totals.tolist(), strict=True)),
        ratio=dict(zip(given.arms, ratio, strict=True)),
        ratio_source=source,
        blocks=dict(sorted(sum((Counter(each.blocks) for each in strata), Counter[int]()).items())),
        codes=given.codes,
        repeated_codes=len(given.repeats),
        longest_run=max(each.longest_run for each in strata),
        largest_imbalance=max(each.largest_imbalance for each in strata),
        correct_guess=sum(each.correct_guess * each.slots for each in strata) / slots,
        correct_guess_without_history=max(ratio) / sum(ratio),
        strata=strata,
        departures=departures,
        observations=observations,
        warnings=[*_warnings(given, expected), *_lone_arms(given, totals)],
        columns=given.columns,
        taken=given.taken,
        ignored=given.ignored,
    )


def _measured(
    stratum: GivenStratum, bounds: Numbers | None, names: list[str], ratio: Ratio
) -> CheckedStratum:
    arms, runs = stratum.arms, blocks.runs(stratum.arms)
    longest = int(np.diff(runs).argmax())
    return CheckedStratum(
        stratum=stratum.name,
        slots=len(arms),
        arms=dict(zip(names, np.bincount(arms, minlength=len(names)).tolist(), strict=True)),
        blocks={} if bounds is None else dict(sorted(Counter(np.diff(bounds).tolist()).items())),
        longest_run=int(runs[longest + 1] - runs[longest]),
        longest_run_from_row=int(stratum.rows[runs[longest]]),
        largest_imbalance=max_imbalance(arms, ratio),
        correct_guess=right_guesses(arms, np.zeros_like(arms), ratio) / len(arms),
    )


def _warnings(given: GivenList, expected: Expected) -> list[str]:
    # Only a warning, since `sealedlot schema --subjects` may write fewer than its design file says.
    wanted = (expected.design.slots_per_stratum if expected.design else None) or 0
    strata = {
        "These strata look sorted by arm": [s.name for s in given.strata if s.looks_sorted],
        f"These strata have fewer than the design's {wanted:,} slots": [
            s.name for s in given.strata if len(s.arms) < wanted
        ],
    }
    warnings = [f"{what}: {listed(names)}." for what, names in strata.items() if names]
    if 0 < given.codes < (slots := sum(len(stratum.arms) for stratum in given.strata)):
        warnings.append(f"Only {given.codes:,} of the {slots:,} rows have a code.")
    return warnings


def _lone_arms(given: GivenList, totals: Numbers) -> Iterator[str]:
    for arm in np.flatnonzero(totals == 1) if totals.sum() >= LONE_AMONG else ():
        row = next(row for stratum in given.strata for row in stratum.rows[stratum.arms == arm])
        yield f"Only row {row} has the arm {quoted(given.arms[arm])}. Is it a typing slip, or a total?"
