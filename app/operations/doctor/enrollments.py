"""Enrollments, their counts, and what was recorded later, against the log."""

import heapq
import json
import re
from collections.abc import Iterator
from hashlib import sha256
from itertools import groupby

from sqlalchemy import select

from app.core.names import MAIN
from app.core.text import quoted
from app.design.gates import Cap
from app.enrollment.tables import aliases, corrections, enrollments, unblindings
from app.operations.doctor.context import CheckContext
from app.operations.doctor.expected import Numbering
from app.proof.events import EVENTS
from app.proof.events.enrollments import NewEnrollment
from app.trials.tables import CAP, tallies

ENROLLING = {name for name, kind in EVENTS.items() if issubclass(kind, NewEnrollment)}
_START = re.compile(rb'\{"seq":(\d+),"prev":"\w+","time":"[^"]+","event":"([^"]+)"')


def _logged(context: CheckContext) -> Iterator[tuple[int, bytes, bool]]:
    for step in context.reader.steps():
        for line in context.reader.lines(step):
            if (start := _START.match(line)) and start[2].decode() in ENROLLING:
                yield int(start[1]), sha256(line).digest(), True


def _stored(context: CheckContext) -> Iterator[tuple[int, bytes, bool]]:
    query = select(enrollments).where(enrollments.c.trial == context.trial.id).order_by(enrollments.c.seq)
    for row in context.snapshot.stream(query):
        # A row that fails its own check is reported as that, and counts as absent here.
        if row["mac"] == context.snapshot.keyring.row_mac(enrollments.name, row):
            yield row["seq"], row["recovered"] or row["entry_hash"], False


def check_enrollments(context: CheckContext) -> None:
    """Both sides are in the log's order, so neither is held in memory."""
    for _, pair in groupby(heapq.merge(_logged(context), _stored(context)), lambda each: each[:2]):
        (seq, _, in_log), *twin = pair
        if not twin:
            fault = "has no sound row" if in_log else "is not in the log"
            context.found(f"The enrollment of entry {seq} {fault}.")


def check_tallies(context: CheckContext) -> None:
    stored = {row["name"]: row["count"] for row in context.rows(tallies)}
    for name in sorted(stored.keys() | context.expected.numbering.keys()):
        count = stored.get(name, 0)
        if name.startswith(CAP):
            sound = count == _under_cap(context, *json.loads(name.removeprefix(CAP)))
        else:
            logged = context.expected.numbering.get(name, Numbering())
            # A recovered number can lift the count past numbers that no receipt accounted for.
            enough = count >= logged.given if logged.recovered else count == logged.given
            sound = enough and context.trial.skipped + count >= logged.highest
        if not sound:
            context.found(f"The count {quoted(name)} is not that of the logged enrollments.")


def _under_cap(
    context: CheckContext, site: str | None, levels: dict[str, str] | None, randomization: str = MAIN
) -> int:
    cap = Cap(limit=1, site=site, stratum=levels)
    cells = [pair for pair in context.expected.cells.items() if pair[0].randomization == randomization]
    return sum(count for cell, count in cells if cap.applies(cell.site, dict(cell.levels)))


def check_corrections(context: CheckContext) -> None:
    stored = {row["seq"]: row["number"] for row in context.rows(corrections)}
    context.compare("the correction of entry", context.expected.corrections, stored)


def check_aliases(context: CheckContext) -> None:
    def by_number(pairs: list[tuple[str, str]]) -> dict[str, list[tuple[str, str]]]:
        return {number: list(own) for number, own in groupby(sorted(pairs), lambda pair: pair[0])}

    logged = by_number([(number, key) for key, (_, number) in context.proved.people.aliases.items()])
    stored = by_number([(row["number"], row["participant_key"]) for row in context.rows(aliases)])
    context.compare("the corrected ids of", logged, stored)
    context.compare("the freed id", context.proved.people.freed_ids, context.trial.freed_ids)
    context.compare("the joined id", context.proved.people.joined, context.trial.joined)


def check_unblindings(context: CheckContext) -> None:
    stored = {row["seq"]: row["number"] for row in context.rows(unblindings)}
    context.compare("the unblinding of entry", context.expected.unblindings, stored)
