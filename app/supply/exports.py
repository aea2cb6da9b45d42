"""The pharmacist's files: every kit, and the account in which they add up."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from app.core.context import Call
from app.kits.kit import STATUSES
from app.kits.spent import Placed
from app.kits.stock import Stock
from app.proof.events.kits import KitsViewed
from app.supply.handling import handling_kits, places_of
from app.tabular.writing import Download, table_chunks
from app.trials.trial import load_trial


def _visible(call: Call, trial_id: str) -> tuple[Stock, list[Placed]]:
    """They are read after the look is logged, so that a long list holds no enrollment up."""
    with handling_kits(call, trial_id) as (change, _):
        change.record(KitsViewed())
    with call.store.read() as tx:
        stock = Stock(tx, load_trial(tx, trial_id))
        places = places_of(change)
        return stock, [*stock.on_shelves(places), *stock.spent.in_order(sites=places)]


def export_kits(call: Call, trial_id: str, format: str) -> Download:
    stock, kits = _visible(call, trial_id)
    rows = sorted(
        [
            kit.code,
            stock.trial.arm(kit.arm).in_reports,
            site,
            stock.expiry.status(kit),
            number or "",
            kit.lot,
            kit.expires,
        ]
        for kit, site, _, number, _ in kits
    )
    header = ["kit", "arm", "site", "status", "number", "lot", "expires"]
    return Download(f"{trial_id}-kits", format, table_chunks(format, header, rows, "Kits"))


def export_accountability(call: Call, trial_id: str, format: str) -> Download:
    """A row for each place, arm and lot, and a last one for all. Each kit is in one cell."""
    stock, kits = _visible(call, trial_id)
    header = ["site", "arm", "lot", *STATUSES, "total"]
    return Download(
        f"{trial_id}-accountability",
        format,
        table_chunks(format, header, _account(stock, kits), "Accountability"),
    )


def _account(stock: Stock, kits: list[Placed]) -> Iterator[list[str | int]]:
    # A receipt can show that a kit was given which the backup has as spent otherwise. The later record
    # counts.
    once = {(placed.kit.code, placed.was_never_usable and placed.spent_by): placed for placed in kits}
    groups: dict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
    for kit, site, *_ in once.values():
        groups[site or "(depot)", stock.trial.arm(kit.arm).in_reports, kit.lot][stock.expiry.status(kit)] += 1
    for group, counts in [*sorted(groups.items()), (("(all)", "", ""), sum(groups.values(), Counter[str]()))]:
        yield [*group, *(counts[status] for status in STATUSES), counts.total()]
