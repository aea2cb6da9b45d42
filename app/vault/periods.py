"""What the vault needs to know of a trial."""

from dataclasses import dataclass

from app.design.design import Design


@dataclass(frozen=True)
class Period:
    """One sealed version of a trial's design. It names that version's lists and seed, and holds neither."""

    design: Design
    edition: str  # Random, and part of every page's address.
    origin: str | None  # The id of the document that holds the seed. A draft has none.

    @property
    def trial_id(self) -> str:
        return self.design.id
