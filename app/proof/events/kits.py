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
