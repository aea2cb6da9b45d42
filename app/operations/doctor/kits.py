"""The kits and their orders, against the log.

No kit is named: which went together would tell which share an arm.
"""

from collections import Counter

from app.core.text import counted
from app.kits.stock import Stock
from app.kits.tables import kit_index, kit_moves, kit_orders, spent_kits
from app.operations.doctor.context import CheckContext


def check_kits(context: CheckContext) -> None:
    stock = Stock(context.snapshot.tx, context.trial)
    everything = list(stock.everything())
    # The code of a kit that was never usable may have been used again.
    kits = [placed for placed in everything if not placed.was_never_usable]
    codes = Counter(placed.kit.code for placed in kits)
    # A receipt can show that a kit went elsewhere than the backup knew, or was given out twice.
    recovered = Counter(placed.kit.code for placed in kits if placed.is_recovered)
    held = len(codes) + len(everything) - len(kits)
    if held != context.expected.kits:
        context.found(
            f"The log added {counted(context.expected.kits, 'kit')}, and the database holds {held}."
        )
    is_shelved_again = any(placed.kit.code in recovered for placed in kits if placed.spent_by is None)
    if is_shelved_again or any(count > 1 for count in (codes - recovered).values()):
        context.found("A kit is held twice, as when an older shelf is put back. It could be given again.")
    shipped_to = context.expected.shipped_to
    of_format_1 = (placed for placed in kits if not placed.kit.last_move and placed.kit.code not in recovered)
    last_moves = {
        kit.code: seq
        for seq in sorted(row["seq"] for row in context.rows(kit_moves))
        for kit in stock.moved_by(seq)
    }
    is_behind = any(
        placed.kit.last_move < last_moves.get(placed.kit.code, 0)
        for placed in kits
        if not placed.is_recovered
    )
    if is_behind or any(
        shipped_to.get(placed.kit.code, placed.site) != placed.site for placed in of_format_1
    ):
        context.found(
            "Kits are not at the site that the log shipped them to, or not in the state that it gave them."
        )


def check_kit_records(context: CheckContext) -> None:
    orders = {row["id"]: row["received_at"] for row in context.rows(kit_orders)}
    context.compare("the order", context.expected.orders, orders)
    if context.expected.kit_moves - {row["seq"] for row in context.rows(kit_moves)}:
        context.found("A part of the kits' histories is missing.")
    indexed = Counter(row["seq"] for row in context.rows(kit_index))
    spent: Counter[int] = Counter()
    for row in context.rows(spent_kits):
        spent[row["seq"]] += row["count"] or 0
    if spent - indexed or context.expected.kit_mentions - indexed.keys():
        context.found("A spent kit can no longer be found by its code.")
