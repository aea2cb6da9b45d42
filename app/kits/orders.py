"""Orders: picking their kits, and putting them in transit."""

from collections import Counter
from collections.abc import Mapping, Sequence

from app.audit.log import Log
from app.core.errors import KitsUnavailable
from app.core.permissions import HOST_PERMIT
from app.design.design import Part
from app.kits import resupply
from app.kits.kit import DEPOT, Kit, pack, random_text, unpack
from app.kits.resupply import Cover, Ledger
from app.kits.spent import Placed
from app.kits.stock import Stock
from app.kits.tables import OrderRow
from app.proof.events.base import Appended
from app.proof.events.kits import KitsOrdered
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction


def new_order_id() -> str:
    """Random, since a restore would rewind a counter while a packing slip is on its way."""
    return f"{random_text(4)}-{random_text(4)}"


def kits_of(tx: Transaction, order: OrderRow) -> list[Kit]:
    return unpack(tx.decrypt(order["sealed"], _address(order["trial"], order["id"])))


def encrypt_kits(tx: Transaction, trial_id: str, order_id: str, kits: list[Kit]) -> bytes:
    return tx.encrypt(pack(sorted(kits)), _address(trial_id, order_id))


def _address(trial_id: str, order_id: str) -> Address:
    return Address.in_trial(trial_id, Purpose.ORDER, order_id)


def codes_as_note(kits: Sequence[Placed]) -> str:
    return " ".join(sorted(placed.kit.code for placed in kits))


def new_order(tx: Transaction, trial_id: str, order_id: str, kits: list[Placed], entry: Appended) -> OrderRow:
    """The row for kits that this entry has moved to a site."""
    return OrderRow(
        trial=trial_id,
        id=order_id,
        seq=entry.seq,
        site=kits[0].site,
        ordered_at=entry.time,
        ordered_by=None if entry.actor == HOST_PERMIT.actor else entry.actor["name"],
        received_at=None,
        received_by=None,
        sealed=encrypt_kits(tx, trial_id, order_id, [placed.kit for placed in kits]),
    )


def send(stock: Stock, log: Log, actor: Mapping[str, str], site: str, kits: list[Placed]) -> OrderRow:
    """Put kits in transit to a site."""
    order_id = new_order_id()
    event = KitsOrdered(site=site, order=order_id, count=len(kits), automatic=actor == HOST_PERMIT.actor)
    entry = log.append(event, actor, codes_as_note(kits), unblinds=True)
    moved = stock.move(kits, entry.seq, site, status="in_transit", order=order_id)
    row = new_order(stock.tx, stock.trial.id, order_id, moved, entry)
    stock.new_orders.append(row)
    return row


def depot_lacks(stock: Stock, counts: Mapping[str, int]) -> str | None:
    """Why the depot cannot give so many of each arm, if it cannot. Only the pharmacist may be told."""
    held = stock.shelf(DEPOT).usable_by_arm()
    short = [
        f"{held[arm]} usable of the arm {arm}, where {count} must be"
        for arm, count in counts.items()
        if held[arm] < count
    ]
    return f"The depot holds only {'; and '.join(short)}." if short else None


def require_at_depot(stock: Stock, counts: Mapping[str, int]) -> None:
    if cause := depot_lacks(stock, counts):
        raise KitsUnavailable(f"{cause} Add kits to it first.")


def send_first(
    stock: Stock, log: Log, actor: Mapping[str, str], site: str, covers: Mapping[str, Cover]
) -> OrderRow:
    """The floor of each arm and a few spares, for each randomization in `covers`."""
    counts: Counter[str] = Counter()
    for cover in covers.values():
        spares = resupply.spares(cover.arms)
        require_at_depot(stock, dict.fromkeys(cover.arms, cover.floor + spares))
        counts += resupply.parcel(cover.floor * len(cover.arms) + spares, cover, {})
    return _send_covering(stock, log, actor, site, counts, covers)


def why_order_waits(stock: Stock, size: int, arms: Sequence[str]) -> str | None:
    """The depot must hold the whole order of every arm.

    Otherwise its delay would tell which arm was needed.
    """
    return depot_lacks(stock, dict.fromkeys(arms, size))


def send_replacements(stock: Stock, log: Log, site: str, part: Part, size: int, cover: Cover) -> None:
    shelf = stock.shelf(site)
    on_their_way = {pending.order for pending in shelf.ledgers[part.name].pending}
    # Kits of any other order do not count until they are there, since the ledger does not wait for them.
    counted = (
        kit for kit in shelf if kit.is_counted and (kit.status == "available" or kit.order in on_their_way)
    )
    counts = resupply.parcel(size, cover, Counter(kit.arm for kit in counted))
    _send_covering(stock, log, HOST_PERMIT.actor, site, counts, {part.name: cover})


def _send_covering(
    stock: Stock,
    log: Log,
    actor: Mapping[str, str],
    site: str,
    counts: Counter[str],
    covers: Mapping[str, Cover],
) -> OrderRow:
    shelf = stock.to_change(site)
    shelf.count_again()
    order = send(stock, log, actor, site, stock.draw(DEPOT, counts))
    for name, cover in covers.items():
        shelf.ledgers[name] = Ledger.raised(shelf.ledgers.get(name), order["id"], cover)
    return order
