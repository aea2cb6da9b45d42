"""The enrollments as a table, as the caller's role may see them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from app.call import Call
from app.enrollment.history import Corrected, Correction, as_corrected
from app.enrollment.lookup import all_enrollments
from app.enrollment.models import sees_arms
from app.enrollment.records import Enrollment
from app.permissions import Action
from app.proof.events import Event
from app.tabular.writing import Download, table_chunks
from app.text import fold
from app.trials.trial import Visit, changing


@dataclass(frozen=True)
class Exported:
    """One enrollment, holding nothing that the caller may not see."""

    enrollment: Enrollment
    history: list[Correction]
    now: Corrected
    code: str | None
    arm: str | None


def exporting(call: Call, trial_id: str, format: str) -> tuple[Visit, Callable[[], Iterator[Exported]]]:
    """Logs the export. The function then reads the enrollments that came before that entry."""
    with changing(call, trial_id, Action.EXPORT) as change:
        trial, revealed = change.trial, sees_arms(change.trial, change.permit)
        logged = change.record(Event.ENROLLMENTS_EXPORTED, {"format": format, "revealed": revealed})
    # An open trial's code holds the arm, and an imported code could.
    with_code = revealed or change.permit.as_site_staff

    def read() -> Iterator[Exported]:
        for enrollment, history in all_enrollments(call.store, change, logged.seq):
            outcome = enrollment.record.outcome
            arm = trial.design.arms_by_code[outcome.arm].in_reports if revealed and outcome.arm else None
            code = outcome.code(trial, enrollment.number) if with_code else None
            yield Exported(enrollment, history, as_corrected(enrollment, history), code, arm)

    return change, read


Columns = dict[str, Callable[[Exported], str | None]]


def _columns(visit: Visit) -> Columns:
    design, revealed = visit.trial.design, sees_arms(visit.trial, visit.permit)
    first: Columns = {
        "participant": lambda row: row.enrollment.participant,
        "number": lambda row: row.enrollment.number,
        "code": lambda row: row.code,
        "arm": lambda row: row.arm,
        "kit": lambda row: row.enrollment.record.outcome.kit,
        "site": lambda row: row.enrollment.record.site,
    }
    last: Columns = {
        "enrolled_at": lambda row: row.enrollment.record.enrolled_at,
        "mode": lambda row: design.mode,
        "source": lambda row: "outside the service" if row.enrollment.record.is_outside else "envelope",
        "flags": lambda row: ", ".join(row.now.flags),
        "duplicate_of": lambda row: row.now.duplicate_of,
        "replacement_kits": lambda row: " ".join(each.kit for each in row.history if each.kit),
        "corrected_participant": lambda row: row.now.participant,
    }
    for factor in design.factors:
        name = factor.name
        while {fold(name), fold(f"corrected_{name}")} & set(map(fold, [*first, *last])):
            name = f"factor_{name}"
        first[name], last[f"corrected_{name}"] = _levels(factor.name)
    hidden = set() if revealed else {"arm"} if visit.permit.as_site_staff else {"arm", "code"}
    if not (design.kits and (revealed or visit.permit.as_site_staff)):
        hidden |= {"kit", "replacement_kits"}
    return {name: cell for name, cell in (first | last).items() if name not in hidden}


def _levels(factor: str) -> tuple[Callable[[Exported], str], Callable[[Exported], str]]:
    return (lambda row: row.enrollment.record.stratum[factor]), (lambda row: row.now.stratum[factor])


def export_table(call: Call, trial_id: str, format: str) -> Download:
    visit, read = exporting(call, trial_id, format)
    columns = _columns(visit)
    rows = ([cell(row) for cell in columns.values()] for row in read())
    return Download(
        f"{trial_id}-enrollments", format, table_chunks(format, list(columns), rows, "Enrollments")
    )
