"""Enrollments, their counts, what was recorded later and the kits, against the log."""

import heapq
import json
import re
from collections import Counter
from collections.abc import Iterator
from hashlib import sha256
from itertools import groupby

from sqlalchemy import select

from app.enrollment.tables import aliases, corrections, enrollments, tallies, unblindings
from app.enrollment.tallies import CAP
from app.kits.stock import Stock
from app.operations.doctor.case import Case
from app.operations.doctor.story import ENROLLING, Numbering
from app.randomization.gates import Cap
from app.text import counted, quoted

_START = re.compile(rb'\{"seq":(\d+),"prev":"\w+","time":"[^"]+","event":"([^"]+)"')


def _logged(case: Case) -> Iterator[tuple[int, bytes, bool]]:
    for step in case.reader.steps():
        for line in case.reader.lines(step):
            if (start := _START.match(line)) and start[2].decode() in ENROLLING:
                yield int(start[1]), sha256(line).digest(), True


def _stored(case: Case) -> Iterator[tuple[int, bytes, bool]]:
    query = select(enrollments).where(enrollments.c.trial == case.trial.id).order_by(enrollments.c.seq)
    for row in case.snapshot.stream(query):
        # A row that fails its own check is reported as that, and counts as absent here.
        if row["mac"] == case.snapshot.keyring.row_mac(enrollments.name, row):
            yield row["seq"], row["recovered"] or row["entry_hash"], False


def check_enrollments(case: Case) -> None:
    """Both sides are in the log's order, so neither is held in memory."""
    for _, pair in groupby(heapq.merge(_logged(case), _stored(case)), lambda each: each[:2]):
        (seq, _, in_log), *twin = pair
        if not twin:
            fault = "has no sound row" if in_log else "is not in the log"
            case.found(f"The enrollment of entry {seq} {fault}.")


def check_tallies(case: Case) -> None:
    stored = {row["name"]: row["count"] for row in case.rows(tallies)}
    for name in sorted(stored.keys() | case.story.numbering.keys()):
        count = stored.get(name, 0)
        if name.startswith(CAP):
            sound = count == _under_cap(case, *json.loads(name.removeprefix(CAP)))
        else:
            logged = case.story.numbering.get(name, Numbering())
            # A recovered number can lift the count past numbers that no receipt accounted for.
            enough = count >= logged.given if logged.recovered else count == logged.given
            sound = enough and case.trial.skipped + count >= logged.highest
        if not sound:
            case.found(f"The count {quoted(name)} is not that of the logged enrollments.")


def _under_cap(case: Case, site: str | None, levels: dict[str, str] | None) -> int:
    cap = Cap(limit=1, site=site, stratum=levels)
    return sum(
        count for at, stratum, count in case.story.cells(with_outside=True) if cap.applies(at, stratum)
    )


def check_corrections(case: Case) -> None:
    stored = {row["seq"]: row["number"] for row in case.rows(corrections)}
    case.compare("the correction of entry", case.story.corrections, stored)


def check_aliases(case: Case) -> None:
    def by_number(pairs: list[tuple[str, str]]) -> dict[str, list[tuple[str, str]]]:
        return {number: list(own) for number, own in groupby(sorted(pairs), lambda pair: pair[0])}

    logged = by_number([(number, key) for key, number in case.story.aliases.items()])
    stored = by_number([(row["number"], row["participant_key"]) for row in case.rows(aliases)])
    case.compare("the corrected ids of", logged, stored)


def check_unblindings(case: Case) -> None:
    stored = {row["seq"]: row["number"] for row in case.rows(unblindings)}
    case.compare("the unblinding of entry", case.story.unblindings, stored)


def check_kits(case: Case) -> None:
    """No kit and no site is named: which kits went together would tell which share an arm."""
    codes: Counter[str] = Counter()
    astray = 0
    for kit in Stock(case.snapshot.tx, case.trial).everything():
        codes[kit.code] += 1
        astray += case.story.shipped_to.get(kit.code, kit.site) != kit.site
    if len(codes) != case.story.kits:
        case.found(f"The log added {counted(case.story.kits, 'kit')}, and the database holds {len(codes)}.")
    if codes.total() > len(codes):
        case.found("A kit is held twice, as when an older shelf is put back. It could be given again.")
    if astray:
        case.found("Kits are not at the site that the log shipped them to.")
