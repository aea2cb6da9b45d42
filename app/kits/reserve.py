"""Whether a site may give kits now.

Every arm is checked before the arm is known, so no refusal tells which was next.
"""

from collections.abc import Collection

from app.core.errors import KitsUnavailable
from app.design.design import Part
from app.kits.shelf import Shelf


def assured(shelf: Shelf, part: Part, arms: Collection[str]) -> int:
    """How many kits the site can count on, of each of these arms."""
    assert part.kits
    held = shelf.usable_by_arm()
    fewest = min(held[arm] for arm in arms)
    if part.kits.resupply is None:
        return fewest
    ledger = shelf.ledgers.get(part.name)
    if ledger is None or ledger.arrived is None:
        return 0
    # A closed arm that no visit needs is no longer supplied. A replacement may still use up what is left.
    if any(arm in part.arms_by_code and arm not in ledger.arrived.cover.arms for arm in arms):
        return 0
    # For the arms that are supplied, the ledger's figure is never the higher one.
    return min(ledger.assured(part.kits.resupply.floor), fewest)


def has_reserve(shelf: Shelf, part: Part, arms: Collection[str], count: int = 1) -> bool:
    return part.kits is None or assured(shelf, part, arms) >= max(part.kits.reserve, count)


def require_reserve(shelf: Shelf, part: Part, arms: Collection[str], count: int = 1) -> None:
    if not has_reserve(shelf, part, arms, count):
        is_resupplied = part.kits and part.kits.resupply
        advice = " A parcel counts once the site has confirmed it." if is_resupplied else ""
        raise KitsUnavailable(f"The site does not hold its reserve of kits.{advice}")
