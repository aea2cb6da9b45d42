"""Lists' positions and pages, against the log. Pages are counted here, and never opened."""

from collections import Counter, defaultdict
from itertools import pairwise

from sqlalchemy import Table, select

from app.core.text import quoted
from app.operations.doctor.context import CheckContext
from app.proof import commitments
from app.proof.replay import SealedList
from app.vault.counts import totals_over_arms
from app.vault.positions import list_id
from app.vault.tables import PAGE_SLOTS, ListRow, lists, pages, staged_pages


def check_positions(context: CheckContext) -> None:
    rows = {row["place"]: row for row in context.rows(lists)}
    places = context.trial.design.places() if context.proved.sealed else ()
    # A place of an imported trial has no list in the log until a file gives it rows.
    logged: dict[str, object] = dict.fromkeys(place.name for place in places)
    for name, sealed in context.proved.lists.items():
        if not sealed.retired:
            used_up = sealed.link == commitments.END and not sealed.waiting
            logged[name.partition("#")[0]] = sealed.generation, sealed.used, used_up
    context.compare(
        "the position of the list", logged, {place: _position(row) for place, row in rows.items()}
    )


def _position(row: ListRow) -> object:
    return (row["generation"], row["used"], row["used"] >= row["size"]) if row["size"] else None


def check_balance(context: CheckContext) -> None:
    """Only the totals over all arms are compared."""
    design = context.trial.design
    for row in context.rows(lists) if design.has_one_list else ():
        logged: Counter[tuple[str, str]] = Counter()
        for site, stratum, count in context.expected.cells(with_outside=False):
            logged.update(dict.fromkeys(design.margins(site, stratum).items(), count))
        stored = totals_over_arms(context.snapshot.tx, design, row)
        if logged != Counter(stored):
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
        elif not _covers(firsts, size, sealed, context.trial.design.slots_per_stratum):
            context.found(f"A page of the list {quoted(name)} is missing.")
    staged = context.trial.staged or {}
    wanted = {name: list(range(0, size, PAGE_SLOTS)) for name, (size, _) in staged.items() if size}
    if wanted != _first_slots(context, staged_pages):
        context.found("The uploaded list's pages are not those that the draft names.")


def _covers(firsts: list[int], size: int, sealed: SealedList, first_segment: int | None) -> bool:
    """Each segment starts a page, and only a segment's last page may be short."""
    if first_segment and not sealed.generation and first_segment < size and first_segment not in firsts:
        return False
    whole = all(after - first <= PAGE_SLOTS for first, after in pairwise([*firsts, size]))
    return firsts[0] == 0 and whole and len(firsts) >= len(sealed.segments)
