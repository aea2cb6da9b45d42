"""A log's two chains and its notes, checked by the auditor's own verifier."""

import io

from sqlalchemy import func, select

from app.audit.export import jsonl
from app.audit.reader import LogReader
from app.audit.tables import entries
from app.core.text import listed
from app.operations.doctor.compact_map import CompactMap
from app.operations.doctor.findings import Report
from app.operations.doctor.snapshot import Snapshot
from app.proof.people import People
from app.proof.replay import LogReplay
from app.proof.signing import BadProof
from app.proof.verifier import AuditorEvidence, Verification


def check_chains(report: Report, snapshot: Snapshot, reader: LogReader) -> LogReplay | None:
    """What the log proves, or None if it cannot be relied on."""
    log, size = reader.head.log, reader.head.size
    try:
        lines = (line for chunk in jsonl(reader) for line in io.BytesIO(chunk))
        done = Verification(lines, AuditorEvidence(), people=People(CompactMap))
    except BadProof as error:
        report.add("chains", log, str(error))
        return None
    stored = snapshot.tx.connection.scalar(select(func.count()).where(entries.c.log == log))
    if stored != size:
        report.add("chains", log, f"The head covers {size} of {stored} entries: an older one was put back.")
        return None
    report.counts.update(logs=1, entries=size)
    absent, redacted = done.unread_notes.keys(), done.allocation.redacted
    if gone := absent - redacted:
        report.add("notes", log, f"Notes are gone with no redaction, at entries {listed(sorted(gone))}.")
    if back := redacted - absent:
        advice = "Find out who put them back, and have the auditor redact them again."
        report.add("notes", log, f"Redacted notes are back, at entries {listed(sorted(back))}.", advice)
    return done.allocation
