"""How a blinded trial's kits are given and supplied."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.core.text import first_repeat, fold, quoted
from app.core.validation import Count, InvalidField, Line40, Model, unless_set

FewKits = Annotated[Count, Field(le=1000)]


class Visit(Model):
    """A later occasion on which a participant is given kits."""

    name: Line40
    kits: Annotated[Count, Field(le=100)] = 1


class Resupply(Model):
    """Supply in which no refusal, alert, order time or parcel size depends on an arm."""

    floor: FewKits = Field(description="What each order brings every arm up to.")
    order_after: FewKits = Field(description="How many kits must have left a site before the next order.")


class Kits(Model):
    reserve: FewKits = Field(2, description="What a site must hold of every arm.")
    do_not_dispense_days: int = unless_set(
        0, "A kit with fewer days left until its expiry is not given.", strict=True, ge=0, le=3650
    )
    visits: tuple[Visit, ...] = unless_set(
        (), "Those after the enrollment, which gives one kit.", max_length=500
    )
    resupply: Resupply | None = unless_set(None, "Turns automatic orders on.")

    @model_validator(mode="after")
    def _no_site_gets_stuck(self) -> Self:
        if (twice := first_repeat(visit.name for visit in self.visits)) is not None:
            raise InvalidField(f"The visit {quoted(twice)} occurs twice", code="repeated", path=("visits",))
        if self.resupply and self.resupply.order_after > self.longest_wait(self.resupply.floor):
            raise InvalidField(
                f"A site would have to stop before its next order was raised. With an `order_after` of "
                f"{self.resupply.order_after} and calls that need {self.largest_need} kits, `floor` must be "
                f"at least {self.resupply.order_after + self.largest_need - 1}",
                code="too_small",
                path=("resupply", "floor"),
            )
        return self

    @property
    def largest_need(self) -> int:
        """The most that a site must hold of every arm for any one call."""
        return max([self.reserve, *(visit.kits for visit in self.visits)])

    def longest_wait(self, floor: int) -> int:
        """The most kits that can leave a site before it needs an order."""
        return floor - self.largest_need + 1

    def visit(self, given: str) -> Visit | None:
        return next((visit for visit in self.visits if fold(visit.name) == fold(given)), None)
