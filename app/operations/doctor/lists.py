"""Lists' positions and pages, against the log. Pages are counted here, and never opened."""

from collections import Counter, defaultdict
from itertools import pairwise

from sqlalchemy import Table, func, select

from app.core.text import quoted
from app.design import slots
from app.design.methods.base import Cell
from app.enrollment.tables import enrollments
from app.operations.doctor.context import CheckContext
from app.proof import commitments
from app.proof.periods import SealedList
from app.vault.counts import totals_over_arms
from app.vault.positions import list_id, lists_of
from app.vault.tables import PAGE_SLOTS, ListRow, lists, pages, staged_pages


def check_positions(context: CheckContext) -> None:
    trial = context.trial
    logged: dict[str, object] = {}
    stored: dict[str, object] = {}
    for name in context.proved.live:
        if not trial.periods_of(name):
            continue
        period = trial.period(name)
        # A place of an imported trial has no list in the log until a file gives it rows.
        logged |= dict.fromkeys(map(period.key_of, period.design.places()))
        for list_name, sealed in context.proved.live[name].lists.items():
            if not sealed.retired:
                used_up = sealed.link == commitments.END and not sealed.waiting
                key = list_name.partition("#")[0] if sealed.generation else list_name
                logged[key] = (sealed.generation, sealed.used, used_up)
        stored |= {row["place"]: _position(row) for row in lists_of(context.snapshot.tx, period).values()}
    context.compare("the position of the list", logged, stored)


def _position(row: ListRow) -> object:
    return (row["generation"], row["used"], row["used"] >= row["size"]) if row["size"] else None


def check_free_slots(context: CheckContext) -> None:
    """Find a list that cannot enroll, since a recovered enrollment of format 1 holds a slot still to come."""
    columns = enrollments.c
    query = (
        select(columns.list, func.max(columns.slot))
        .where(columns.trial == context.trial.id)
        .group_by(columns.list)
    )
    last_taken = dict(context.snapshot.tx.connection.execute(query).all())
    for row in context.rows(lists):
        name = list_id(row["place"], row["generation"])
        sealed = context.proved.lists.get(name)
        last = last_taken.get(name)
        if (
            sealed
            and not sealed.retired
            and sealed.used == row["used"]
            and isinstance(last, int)
            and last >= row["used"]
        ):
            context.report.add(
                context.check,
                context.reader.head.log,
                (
                    f"The list {quoted(name)} cannot enroll to its end: "
                    "a slot that is still to come was given before."
                ),
                "Have the statistician replace the lists, with `sealedlot trial amend --retire-lists`.",
            )


def check_balance(context: CheckContext) -> None:
    """Only the totals over all arms are compared."""
    trial = context.trial
    for live in (stored for stored in trial.periods if stored.last_design is None):
        period = trial.period(live.randomization)
        if not period.design.has_one_list:
            continue
        counting = {stored.name for stored in trial.periods if stored.same_since == live.same_since}
        logged: Counter[Cell] = Counter()
        for cell, count in context.expected.cells.items():
            if cell.period in counting:
                who = slots.arrival(period.design, cell.site, dict(cell.levels), cell.offered)
                logged.update(dict.fromkeys(period.design.method.cells(who), count))
        if dict(logged) != totals_over_arms(context.snapshot.tx, period, logged):
            context.found("Minimization's counts are not those of the logged enrollments.")


def _first_slots(context: CheckContext, table: Table) -> dict[str, list[int]]:
    found = defaultdict(list)
    query = (
        select(table.c.list, table.c.first).where(table.c.trial == context.trial.id).order_by(table.c.first)
    )
    for row in context.snapshot.stream(query):
        # Pages have no mac, and SQLite lets any type into any column.
        found[str(row["list"])].append(row["first"] if isinstance(row["first"], int) else -1)
    return dict(found)


def check_pages(context: CheckContext) -> None:
    stored = _first_slots(context, pages)
    sizes = {list_id(row["place"], row["generation"]): row["size"] for row in context.rows(lists)}
    context.compare("the pages of the list", dict.fromkeys(context.proved.lists), dict.fromkeys(stored))
    for name, sealed in context.proved.lists.items():
        if name not in stored:
            continue
        firsts, size = stored[name], sizes.get(name, stored[name][-1] + 1)
        if firsts[-1] >= size:
            context.found(f"The list {quoted(name)} has pages past its stored size, which is an older one.")
        elif not _covers(firsts, size, sealed, _first_segment(context, sealed)):
            context.found(f"A page of the list {quoted(name)} is missing.")
    staged = context.trial.staged or {}
    wanted = {name: list(range(0, size, PAGE_SLOTS)) for name, (size, _) in staged.items() if size}
    if wanted != _first_slots(context, staged_pages):
        context.found("The uploaded list's pages are not those that the draft names.")


def _first_segment(context: CheckContext, sealed: SealedList) -> int | None:
    """How long a list's first segment must be, where the design says so."""
    stored = next((stored for stored in context.trial.periods if stored.name == sealed.period.name), None)
    if stored is None or sealed.generation or stored.cause not in ("sealing", "amendment"):
        return None
    return context.trial.period_as_it_was(context.snapshot.tx, stored).design.slots_per_stratum


def _covers(firsts: list[int], size: int, sealed: SealedList, first_segment: int | None) -> bool:
    """Each segment starts a page, and only a segment's last page may be short."""
    if first_segment and first_segment < size and first_segment not in firsts:
        return False
    whole = all(after - first <= PAGE_SLOTS for first, after in pairwise([*firsts, size]))
    return firsts[0] == 0 and whole and len(firsts) >= len(sealed.segments)
