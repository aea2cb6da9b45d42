"""The rule of `resupply`. It goes by how many kits have left a site, which staff see, and never by arms.

Each order brings every arm up to the floor, counting the kits that are still on their way. So once an
order and all earlier ones have arrived, no arm can be lower than the floor less the kits that have left
since it was raised.
"""

import secrets
from collections import Counter
from collections.abc import Mapping, Sequence

from pydantic import BaseModel

from app.design.kits import Kits


class Cover(BaseModel):
    """What an order makes sure of: this many kits of each of these arms."""

    arms: list[str]
    floor: int


class Pending(BaseModel):
    """An order that has not arrived, or that overtook one."""

    order: str
    left: int  # the ledger's count when it was raised
    cover: Cover
    has_arrived: bool = False


class Ledger(BaseModel):
    """One site's supply for one randomization. It begins with the first order."""

    left: int = 0  # how many kits have ever stopped being usable or expected
    newest: Pending  # the order that was raised last
    pending: list[Pending] = []
    # The newest order that has arrived with all earlier ones.
    arrived: Pending | None = None

    @classmethod
    def raised(cls, before: "Ledger | None", order: str, cover: Cover) -> "Ledger":
        """The ledger after one more order."""
        newest = Pending(order=order, left=before.left if before else 0, cover=cover)
        ledger = before or cls(newest=newest)
        return ledger.model_copy(update={"newest": newest, "pending": [*ledger.pending, newest]})

    def note_arrival(self, order: str) -> None:
        for pending in self.pending:
            if pending.order == order:
                pending.has_arrived = True
        while self.pending and self.pending[0].has_arrived:
            self.arrived = self.pending.pop(0)

    def assured(self, floor: int) -> int:
        """How many kits the site is sure to hold of each arm that is covered."""
        if self.arrived is None:
            return 0
        return min(floor, self.arrived.cover.floor) - (self.left - self.arrived.left)

    def kits_to_replace(self, settings: Kits) -> int:
        """The size of the order that is due, or 0 if none is."""
        assert settings.resupply
        # Until a site has had the order for a higher floor, it cannot wait longer than its old one allows.
        wait = min(settings.resupply.order_after, settings.longest_wait(self.newest.cover.floor))
        gone = self.left - self.newest.left
        return gone if gone >= wait else 0


def spares(arms: Sequence[str]) -> int:
    """What a first order has above the floor, so that staff do not know how many there are of each arm."""
    return len(arms)


def shortfall(cover: Cover, held: Mapping[str, int]) -> Counter[str]:
    return +Counter({arm: cover.floor - held.get(arm, 0) for arm in cover.arms})


def parcel(size: int, cover: Cover, held: Mapping[str, int]) -> Counter[str]:
    """How many of each arm: first for those below the floor, and the rest at random."""
    counts = shortfall(cover, held)
    counts.update(secrets.choice(cover.arms) for _ in range(size - counts.total()))
    return counts
