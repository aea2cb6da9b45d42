"""What the vault needs to know of a period."""

from dataclasses import dataclass

from app.design.design import Part
from app.design.elements import Place


@dataclass(frozen=True)
class Period:
    """One sealed version of a randomization. It names that version's lists and seed, and holds neither."""

    design: Part
    edition: str  # Random, and part of every page's address.
    origin: str | None  # The id of the document that holds the seed. A draft has none.
    name: str = ""  # In the log. A trial's first period has none, as in format 1.
    generation: int = 0  # Of new lists. It is above 0 only after a recovery of format 1.
    same_since: str = ""  # The edition of the period in which minimization's counts began.

    @property
    def trial_id(self) -> str:
        return self.design.id

    def key_of(self, place: Place) -> str:
        """What the place's list is stored under. No place's name has a # in it."""
        return f"{place.name}#{self.name}" if self.name else place.name
