"""What only some designs have: exceptions, episodes and further randomizations."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.core.text import fold
from app.core.validation import Count, Flag, InvalidField, Line40, Line50, Line100, Model, unless_set
from app.design.elements import Arm, ArmCodes, Blinding, Factor, Place
from app.design.gates import Caps, Criterion
from app.design.kits import Kits
from app.design.methods import Method

MAX_EPISODES = 1000

Days = Annotated[int, Field(strict=True, ge=0, le=36_500)]
Weight = Annotated[int, Field(strict=True, ge=0, le=1000)]


class StratumException(Model):
    """Another ratio or method for the lists of some sites, some levels, or both."""

    sites: Annotated[tuple[Line40, ...], Field(min_length=1, max_length=5000)] | None = None
    stratum: dict[Line50, Line50] | None = Field(None, description="Levels of some or all of the factors.")
    ratio: dict[Line100, Weight] | None = Field(None, description="For every arm, by its code. It may be 0.")
    method: Method | None = None

    @property
    def folded_levels(self) -> dict[str, str]:
        return {fold(name): fold(level) for name, level in (self.stratum or {}).items()}

    def applies(self, place: Place) -> bool:
        if self.sites is not None and fold(place.site or "") not in map(fold, self.sites):
            return False
        levels = {fold(name): fold(level) for name, level in place.stratum.items()}
        return self.folded_levels.items() <= levels.items()

    @property
    def scope(self) -> str:
        parts = [f"site {' or '.join(self.sites)}"] if self.sites else []
        parts += [f"{name} {level}" for name, level in (self.stratum or {}).items()]
        return ", ".join(parts) or "every stratum"


Exceptions = Annotated[tuple[StratumException, ...], Field(max_length=200)]


class Episodes(Model):
    """One person may be randomized afresh, in order."""

    max: Annotated[Count, Field(le=MAX_EPISODES)]
    min_days: Days = Field(0, description="Whole days that must pass between two episodes.")


class After(Model):
    """The earlier assignment that a randomization needs."""

    randomization: Line40
    min_days: Days | None = Field(None, description="Whole days that must have passed since.")
    max_days: Days | None = Field(None, description="Whole days that may have passed since.")
    arms: Annotated[ArmCodes, Field(min_length=1)] | None = Field(
        None, description="Only for those who had one of these arms."
    )
    stratify_by_arm: Flag = Field(False, description="The earlier arm is a further factor.")

    @model_validator(mode="after")
    def _has_a_window(self) -> Self:
        if self.max_days is not None and self.max_days < (self.min_days or 0):
            raise InvalidField("`max_days` cannot be below `min_days`", code="too_small", path=("max_days",))
        return self

    @property
    def shows_the_arm(self) -> bool:
        """Whether being in this randomization tells something of the earlier arm."""
        return self.arms is not None or self.stratify_by_arm

    @property
    def factor_name(self) -> str:
        return f"{self.randomization} arm"


class Randomization(Model):
    """A further randomization of the same people.

    Of the trial's own settings, it inherits only `blinding`.
    """

    name: Line40
    arms: tuple[Arm, ...] = Field(min_length=2, max_length=50)
    method: Method
    slots_per_stratum: Count
    blinding: Blinding | None = None
    factors: tuple[Factor, ...] = Field((), max_length=10)
    stratify_by_site: Flag = True
    exceptions: Exceptions = unless_set((), "Another ratio or method for some strata.")
    caps: Caps = ()
    eligibility: tuple[Criterion, ...] = Field((), max_length=100)
    kits: Kits | None = None
    episodes: Episodes | None = None
    after: After | None = None
