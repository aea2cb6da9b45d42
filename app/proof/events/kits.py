"""Events in the supply of kits. They hold totals only, never a count for one arm."""

from app.proof.events.base import Event


class KitsAdded(Event):
    name = "kits.added"
    count: int

    def sentence(self) -> str:
        return f"Added kits to the depot: {self.count}."


class KitsShipped(Event):
    name = "kits.shipped"
    site: str
    count: int

    def sentence(self) -> str:
        return f"Sent kits to {self.site}: {self.count}."


class KitsMarked(Event):
    name = "kits.marked"
    status: str
    count: int

    def sentence(self) -> str:
        return f"Marked kits as {self.status}: {self.count}."


class KitsViewed(Event):
    name = "kits.viewed"

    def sentence(self) -> str:
        return "Looked at the kits and their arms."


class KitsRecovered(Event):
    """Kits that receipts name, and that the backup did not know."""

    name = "kits.recovered"
    count: int

    def sentence(self) -> str:
        return f"Recorded kits from receipts that the backup did not know: {self.count}."


class KitsOrdered(Event):
    name = "kits.ordered"
    site: str
    order: str
    count: int
    automatic: bool = False

    def sentence(self) -> str:
        how = ", to replace those that have left" if self.automatic else ""
        return f"Ordered kits for {self.site} as {self.order}{how}: {self.count}."


class KitsReceived(Event):
    name = "kits.received"
    site: str
    order: str
    count: int
    quarantined: bool = False

    def sentence(self) -> str:
        where = ", into quarantine" if self.quarantined else ""
        return f"Received kits of the order {self.order} at {self.site}{where}: {self.count}."


class KitsReturned(Event):
    name = "kits.returned"
    count: int

    def sentence(self) -> str:
        return f"Took kits back to the depot: {self.count}."


class ExpirySet(Event):
    name = "kits.expiry_set"
    count: int

    def sentence(self) -> str:
        return f"Gave kits a new expiry date: {self.count}."


class KitUnblinded(Event):
    """A kit that no record names."""

    name = "kit.unblinded"
    site: str

    def sentence(self) -> str:
        return f"UNBLINDED a kit at {self.site} that no record names."
