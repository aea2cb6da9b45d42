"""How many each arm has, as randomized: by the stratum that was entered, with withdrawals included."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from pydantic import BaseModel, Field
from sqlalchemy import select

from app.core.context import Call
from app.core.errors import NotFound
from app.core.names import MAIN
from app.core.pagination import Page
from app.core.permissions import Action
from app.core.validation import omitted
from app.design.design import Part
from app.enrollment.census import remember_counts, standing_records
from app.enrollment.records import Record
from app.enrollment.stored import Enrollment
from app.enrollment.tables import enrollments
from app.proof.events.enrollments import BalanceViewed
from app.reports.export import all_designs, all_factors
from app.storage.transaction import Transaction
from app.trials.trial import Trial, lock_trial

UNKNOWN = "(unknown)"

Group = tuple[str, str | None, str | None]
"""A margin's `by`, `factor` and `level`."""


class Margin(BaseModel):
    randomization: str | None = omitted("In a trial that has several.")
    by: str = Field(
        description="`trial`, `site`, `factor`, `period`, `outside` for assignments outside the service, or "
        "`concurrent` for those to whom the arm in `level` was on offer: that arm and its own controls."
    )
    factor: str | None
    level: str | None
    arms: dict[str, int] = Field(description="By the arm's name.")


def balance(
    call: Call, trial_id: str, period: int | None = None, randomization: str | None = None
) -> Page[Margin]:
    """For the whole trial, one randomization, or one period of that or of the main one.

    Outside assignments stand apart, and superseded ones nowhere.
    """
    with lock_trial(call, trial_id, Action.BALANCE) as change:
        trial = change.trial
        chosen = trial.design.part(randomization or MAIN).name
        if period is not None and not 1 <= period <= len(trial.periods_of(chosen)):
            raise NotFound(f"The trial has no period {period}.", field="period")
        change.record(BalanceViewed(revealed=True))
        designs = all_designs(change)

    is_whole = period is None and randomization is None
    tables = {
        name: _Table(trial, name, designs, period) for name in (trial.design.parts if is_whole else [chosen])
    }
    with call.store.read() as tx:
        remember_counts(tx, trial_id)
        for record, count in _as_given(tx, trial):
            if is_whole and record.randomization not in tables:
                # A restore lost this randomization.
                tables[record.randomization] = _Table(trial, record.randomization, designs, period)
            if record.randomization in tables:
                tables[record.randomization].add(record, count)
    is_named = len(tables) > 1 or bool(trial.design.randomizations)
    return Page(items=[margin for table in tables.values() for margin in table.margins(is_named)], next=None)


def _as_given(tx: Transaction, trial: Trial) -> Iterator[tuple[Record, int]]:
    """The standing records, with the right arm in an outside assignment that was corrected."""
    yield from ((record, count) for record, count in standing_records(tx, trial) if not record.is_outside)
    outside = select(enrollments).where(enrollments.c.trial == trial.id, enrollments.c.list.is_(None))
    for enrollment in Enrollment.from_rows(tx, trial, tx.select(enrollments, outside)):
        record = enrollment.record
        yield replace(record, outcome=replace(record.outcome, arm=enrollment.arm_code)), 1


class _Table:
    """One randomization's counts."""

    def __init__(self, trial: Trial, name: str, designs: list[Part], period: int | None) -> None:
        self._trial = trial
        self._name = name
        self._period = period
        self._arms = trial.arms_of(name)
        own = [design for design in designs if design.name == name]
        self._first_arms = own[0].arms_by_code if own else {}
        self._offers_differ = any(
            design.has_optional_arms or design.arms_by_code.keys() != self._arms.keys() for design in own
        )
        self._has_periods = len(own) > 1 and period is None

        groups: list[Group] = [("trial", None, None)]
        if self._offers_differ:
            groups += [("concurrent", None, arm.in_reports) for arm in self._arms.values()]
        groups += [("site", None, site.code) for site in trial.design.sites]
        groups += [("factor", factor.name, level) for factor in all_factors(own) for level in factor.levels]
        if self._has_periods:
            groups += [("period", None, str(ordinal + 1)) for ordinal in range(len(own))]
        self._counts: dict[Group, Counter[str]] = defaultdict(Counter, {group: Counter() for group in groups})

    def add(self, record: Record, count: int) -> None:
        if self._period is None or record.period_in_words(self._trial) == str(self._period):
            arm = record.arm(self._trial).in_reports if record.outcome.arm else UNKNOWN
            for group in self._groups_of(record):
                self._counts[group][arm] += count

    def _groups_of(self, record: Record) -> Iterator[Group]:
        if record.is_outside:
            yield "outside", None, None
            return
        yield "trial", None, None
        yield "site", None, record.site
        for name, level in record.stratum.items():
            yield "factor", name, level
        if self._has_periods or record.period(self._trial) is None:
            yield "period", None, record.period_in_words(self._trial)
        # A group's member was not drawn, so is nobody's control.
        if self._offers_differ and not record.terms.same_as:
            for code in record.terms.arms or self._first_arms:
                yield "concurrent", None, self._trial.arm(code).in_reports

    def margins(self, is_named: bool) -> Iterator[Margin]:
        names = [arm.in_reports for arm in self._arms.values()]
        names += [name for name in self._counts["trial", None, None] if name not in names]
        for (by, factor, level), held in self._counts.items():
            arms = dict.fromkeys(names, 0) | held
            yield Margin(
                randomization=self._name if is_named else None, by=by, factor=factor, level=level, arms=arms
            )
