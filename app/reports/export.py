"""The enrollments as a table, as the caller's role may see them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from app.core.context import Call
from app.core.permissions import Action, Sight
from app.core.text import fold
from app.design.design import Part
from app.design.elements import Factor
from app.enrollment.history import Corrected, Correction
from app.enrollment.lookup import all_enrollments
from app.enrollment.marks import unblinded_at
from app.enrollment.records import Record
from app.enrollment.stored import Enrollment, recovered_records
from app.proof.events.base import Appended
from app.proof.events.enrollments import EnrollmentsExported
from app.storage.store import Store
from app.tabular.writing import Download, table_chunks
from app.trials.trial import TrialContext, lock_trial


@dataclass(frozen=True)
class Exported:
    """One enrollment. Its arm and code are None where the caller may not see them."""

    enrollment: Enrollment
    code: str | None
    arm: str | None
    entered_arm: str | None  # where an outside assignment's was corrected
    unblinded_at: str | None

    @property
    def history(self) -> Sequence[Correction]:
        return self.enrollment.history

    @property
    def now(self) -> Corrected:
        return self.enrollment.now


@dataclass(frozen=True)
class Export:
    """An export that has been logged."""

    store: Store
    context: TrialContext
    logged: Appended
    designs: list[Part]  # of every period
    factors: list[Factor]
    unblinded_at: dict[str, str]  # by number

    def rows(self) -> Iterator[Exported]:
        """The enrollments that came before the export's own entry."""
        return map(self.row, all_enrollments(self.store, self.context, self.logged.seq))

    def row(self, enrollment: Enrollment) -> Exported:
        trial = self.context.trial
        record = enrollment.record
        arm = None
        entered_arm = None
        if enrollment.arm_code and record.shows_arm(trial, self.context.permit):
            arm = enrollment.arm(trial).in_reports
            if record.outcome.arm not in ("", enrollment.arm_code):
                entered_arm = record.arm(trial).in_reports
        code = enrollment.code_for(trial, self.context.permit) if self._shows_codes else None
        return Exported(enrollment, code, arm, entered_arm, self.unblinded_at.get(enrollment.number))

    @cached_property
    def _shows_codes(self) -> bool:
        return self.context.sees(Sight.CODES)


def all_designs(context: TrialContext) -> list[Part]:
    """That of every period, or those of a draft."""
    trial = context.trial
    designs = [trial.period_as_it_was(context.tx, stored).design for stored in trial.periods]
    return designs or list(trial.design.parts.values())


def all_factors(designs: Iterable[Part], lost: Iterable[Record] = ()) -> list[Factor]:
    """The factors of these designs, each with all of its levels, and any that only a lost period had."""
    levels: dict[str, dict[str, None]] = defaultdict(dict)
    for design in designs:
        for factor in design.factors:
            levels[factor.name] |= dict.fromkeys(factor.levels)
    for record in lost:
        for name, level in record.stratum.items():
            levels[name][level] = None
    return [
        Factor.model_construct(name=name, levels=tuple(its_levels)) for name, its_levels in levels.items()
    ]


def exporting(call: Call, trial_id: str, format: str) -> Export:
    with lock_trial(call, trial_id, Action.EXPORT) as change:
        revealed = change.sees(Sight.ARMS)
        logged = change.record(EnrollmentsExported(format=format, revealed=revealed))
        designs = all_designs(change)
        factors = all_factors(designs, recovered_records(change.tx, change.trial))
        unblinded = unblinded_at(change)
    return Export(call.store, change, logged, designs, factors, unblinded)


@dataclass(frozen=True)
class Column:
    cell: Callable[[Exported], str | None]
    choices: tuple[str, ...] = ()
    follows_corrections: bool = False


def columns_for(export: Export) -> dict[str, Column]:
    context = export.context
    trial = context.trial
    design = trial.design
    first = {
        "participant": Column(lambda row: row.enrollment.participant),
        "number": Column(lambda row: row.enrollment.number),
        "code": Column(lambda row: row.code),
        "arm": Column(lambda row: row.arm, tuple(arm.in_reports for arm in trial.arms.values())),
        "kit": Column(lambda row: row.enrollment.record.outcome.kit),
        "site": Column(lambda row: row.enrollment.record.site),
    }
    last = {
        "enrolled_at": Column(lambda row: row.enrollment.record.enrolled_at),
        "mode": Column(lambda row: design.mode),
        "source": Column(_source),
        "flags": Column(lambda row: ", ".join(row.now.flags), follows_corrections=True),
        "duplicate_of": Column(lambda row: row.now.duplicate_of, follows_corrections=True),
        "replacement_kits": Column(_kits_of_kind("kit"), follows_corrections=True),
        "corrected_participant": Column(lambda row: row.now.participant, follows_corrections=True),
    }
    for factor in export.factors:
        name = factor.name
        while {fold(name), fold(f"corrected_{name}")} & set(map(fold, [*first, *last])):
            name = f"factor_{name}"
        first[name], last[f"corrected_{name}"] = _levels(factor)
    # A factor keeps the heading that it has always had.
    taken = set(map(fold, first))
    for name, column in _later_columns(export).items():
        last[f"sealedlot_{name}" if name in taken else name] = column
    hidden = set()
    if not context.sees(Sight.ARMS):
        hidden.add("arm")
    if not context.sees(Sight.CODES):
        hidden.add("code")
    if not design.has_kits or "code" in hidden:
        hidden |= {"kit", "replacement_kits"}
    return {name: column for name, column in (first | last).items() if name not in hidden}


def _later_columns(export: Export) -> dict[str, Column]:
    """Those that only some designs, or some roles, have."""
    trial = export.context.trial
    sees_periods = export.context.sees(Sight.PERIODS)
    columns = {}
    if sees_periods or trial.design.randomizations:
        columns["randomization"] = Column(lambda row: row.enrollment.record.randomization)
    if sees_periods:
        columns["period"] = Column(lambda row: row.enrollment.record.period_in_words(trial))
    if any(design.episodes for design in export.designs):
        columns["episode"] = Column(lambda row: str(row.enrollment.record.episode))
    if any(design.has_optional_arms for design in export.designs):
        first_arms = export.designs[0].arms_by_code
        columns["arms_offered"] = Column(lambda row: _drawn_among(row.enrollment.record, first_arms))
    if any(design.same_arm_groups for design in export.designs):
        columns["same_as"] = Column(_same_as)
    columns["corrected_site"] = Column(lambda row: row.enrollment.site, follows_corrections=True)
    if export.unblinded_at or any(design.blinding == "blinded" for design in export.designs):
        columns["unblinded_at"] = Column(lambda row: row.unblinded_at)
    if export.context.sees(Sight.ARMS):
        columns["entered_arm"] = Column(lambda row: row.entered_arm)
    if trial.design.has_kits and export.context.sees(Sight.CODES):
        columns["visit_kits"] = Column(_kits_of_kind("visit"), follows_corrections=True)
        columns["kits_handed_over"] = Column(_kits_of_kind("kit_given", "outside"), follows_corrections=True)
    return columns


def _drawn_among(record: Record, first_arms: Iterable[str]) -> str:
    had_no_draw = record.is_outside or record.terms.same_as
    return "" if had_no_draw else " ".join(record.terms.arms or first_arms)


def _same_as(row: Exported) -> str | None:
    first = row.enrollment.record.terms.same_as
    return first.participant if first else None


def _source(row: Exported) -> str:
    if row.enrollment.superseded:
        return "superseded after a restore"
    if row.enrollment.record.terms.same_as:
        return "the group's arm"
    return "outside the service" if row.enrollment.record.is_outside else "envelope"


def _kits_of_kind(*kinds: str) -> Callable[[Exported], str]:
    return lambda row: " ".join(kit for later in row.history if later.kind in kinds for kit in later.all_kits)


def _levels(factor: Factor) -> tuple[Column, Column]:
    return (
        Column(lambda row: row.enrollment.record.stratum.get(factor.name), factor.levels),
        Column(lambda row: row.now.stratum.get(factor.name), factor.levels, follows_corrections=True),
    )


def export_table(call: Call, trial_id: str, format: str) -> Download:
    export = exporting(call, trial_id, format)
    columns = columns_for(export)
    rows = ([column.cell(row) for column in columns.values()] for row in export.rows())
    return Download(
        f"{trial_id}-enrollments", format, table_chunks(format, list(columns), rows, "Enrollments")
    )
