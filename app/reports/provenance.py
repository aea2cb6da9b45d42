"""Who recorded each exported enrollment and correction, when and why, as far as the caller may know."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from hashlib import sha256

from app.audit.reader import LogReader
from app.audit.tables import entries
from app.core.errors import DataDamaged
from app.core.permissions import Sight
from app.enrollment.lookup import visible_assignments
from app.enrollment.tables import corrections
from app.proof.events import trial_log
from app.proof.statements import Checkpoint
from app.reports.export import Export, Exported
from app.trials.trial import Trial, TrialContext

STEP = 500


@dataclass(frozen=True)
class Act:
    """An enrollment or a correction, with the row as it stood afterwards."""

    row: Exported
    seq: int
    time: str
    user: str
    organisation: str | None = None
    on_behalf_of: str | None = None


def acts(export: Export) -> Iterator[list[Act]]:
    """For each assignment, the enrollment and then its corrections. Every reading gives the same."""
    rows = _person_by_person(export)
    trial_id = export.context.trial.id
    while some := list(itertools.islice(rows, STEP)):
        with export.store.read() as tx:
            logged = tx.find(entries, log=trial_log(trial_id), seq=[row.enrollment.seq for row in some])
            later = tx.find(corrections, trial=trial_id, number=[row.enrollment.number for row in some])
        lines, seqs = {entry["seq"]: entry["line"] for entry in logged}, defaultdict(list)
        for correction in later:
            if correction["seq"] < export.logged.seq:
                seqs[correction["number"]].append(correction["seq"])
        for row in some:
            enrolled = _enrolled(row, lines.get(row.enrollment.seq))
            yield [enrolled, *_corrected(row, sorted(seqs[row.enrollment.number]))]


def may_have_several(trial: Trial) -> bool:
    """Whether a person may have several assignments: by the design, by an earlier one, or after a restore."""
    return trial.design.randomizes_again or len(trial.periods) > 1


def _person_by_person(export: Export) -> Iterator[Exported]:
    """Each person's assignments come together, where their first one stands."""
    trial = export.context.trial
    if not may_have_several(trial):
        yield from export.rows()
        return
    for row in export.rows():
        with export.store.read() as tx:
            own = visible_assignments(TrialContext(tx, trial, export.context.permit), row.enrollment.person)
        if not own or own[0].seq == row.enrollment.seq:
            yield row
            yield from (export.row(other) for other in own[1:] if other.seq < export.logged.seq)


def _enrolled(row: Exported, line: object) -> Act:
    # A log's rows are not authenticated one by one, but the enrollment's row is.
    if not isinstance(line, bytes) or sha256(line).digest() != (
        row.enrollment.recovered or row.enrollment.entry_hash
    ):
        raise DataDamaged(f"The log entry of the enrollment {row.enrollment.number} fails its check.")
    entry = json.loads(line)
    actor = entry["actor"]
    return Act(
        row,
        entry["seq"],
        row.enrollment.record.enrolled_at if row.enrollment.recovered else entry["time"],
        actor["name"],
        actor["organisation"],
        actor.get("on_behalf_of"),
    )


def _corrected(row: Exported, seqs: list[int]) -> Iterator[Act]:
    for count, (seq, correction) in enumerate(zip(seqs, row.history, strict=False), 1):
        # Kits are for those who see the code.
        if correction.kind not in ("kit", "visit") or row.code:
            then = replace(row, enrollment=replace(row.enrollment, history=row.enrollment.history[:count]))
            yield Act(then, seq, correction.recorded_at, correction.recorded_by)


def log_reader(export: Export) -> LogReader | None:
    """For reasons and entry numbers. None for a caller who may not read the log."""
    trial, permit = export.context.trial, export.context.permit
    if not trial.shows(Sight.NOTES, permit):
        return None
    head = Checkpoint(trial_log(trial.id), export.logged.seq, export.logged.hash)
    return LogReader(export.store, head, trial.shows(Sight.UNBLINDING_NOTES, permit))


def reason(reader: LogReader, act: Act) -> str | None:
    enrollment = act.row.enrollment
    if act.seq == enrollment.seq and not enrollment.record.is_outside:
        return None  # opening an envelope takes no reason, which saves a query a row
    note = reader.notes(range(act.seq, act.seq + 1)).get(act.seq)
    return note["text"] if note else None
