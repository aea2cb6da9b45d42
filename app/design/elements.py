"""What a design is made of: arms, sites and factors, and the places that their lists are for."""

import re
from bisect import bisect_right
from decimal import Decimal
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from app.core.errors import InvalidStratum
from app.core.text import as_text, counted, fold, is_one_line, listed, quoted
from app.core.validation import Count, Flag, InvalidField, Line40, Line50, Line100, Model, line, unless_set

MAX_ARM_CODE = 20

Mode = Literal["live", "test"]
Blinding = Literal["open", "blinded"]
Stratum = dict[str, str]

_MEASUREMENT = re.compile(r"[-+]?(?:[0-9]{1,15}(?:[.,][0-9]{0,20})?|[.,][0-9]{1,20})")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


def _arm_code(code: str) -> str:
    if not (code.isascii() and code.isalnum()):
        raise InvalidField("must have only the letters A to Z and digits", code="wrong_format")
    return code


def _site_code(code: str) -> str:
    if not re.fullmatch(r"[^\W_](?:[\w .-]*[^\W_])?", fold(code)):
        raise InvalidField(
            "must start and end with a letter or digit, with only those, spaces and .-_ between",
            code="wrong_format",
        )
    return code


@cache
def _time_zones() -> dict[str, str]:
    return {fold(name): name for name in available_timezones() - {"localtime", "Factory"}}


def _time_zone(given: str) -> str:
    if (name := _time_zones().get(fold(given).replace(" ", "_"))) is None:
        city = fold(given).rpartition("/")[2].replace(" ", "_")
        meant = sorted(known for folded, known in _time_zones().items() if folded.endswith(f"/{city}"))
        # Etc/GMT+1 is an hour behind UTC, which is the opposite of what people mean.
        meant = [known for known in meant if not known.startswith("Etc/")]
        raise InvalidField(
            f"must be an IANA name, such as {meant[0] if meant else 'Europe/London'}", code="unknown_name"
        )
    return name


def _seed(seed: str) -> str:
    if not seed.strip() or not is_one_line(seed):
        raise InvalidField("must be a whole number or one line of text", code="wrong_format")
    return seed


Seed = Annotated[
    str,
    Field(max_length=200),
    BeforeValidator(lambda seed: str(seed) if type(seed) is int else seed, json_schema_input_type=str | int),
    AfterValidator(_seed),
]


Number = Annotated[
    float,
    Field(strict=True, ge=-1e15, le=1e15),
    PlainSerializer(lambda number: int(number) if float(number).is_integer() else number, int | float),
]
ArmCodes = Annotated[tuple[Line100, ...], Field(max_length=1000)]


class Arm(Model):
    code: Annotated[str, *line(MAX_ARM_CODE), AfterValidator(_arm_code)]
    name: Line100 | None = Field(None, description="Left out: the code.")
    ratio: Annotated[Count, Field(le=1000)] = 1
    optional: Flag = unless_set(False, "A site or a participant may leave it out of a draw.")

    @property
    def label(self) -> str:
        return self.name or self.code

    @property
    def in_reports(self) -> str:
        """Never a bare number, which an analysis could read the wrong way round."""
        return self.label if any(c.isalpha() for c in self.label) else f"Arm {self.label}"


class Site(Model):
    code: Annotated[Line40, AfterValidator(_site_code)]
    name: Line100 | None = None
    time_zone: Annotated[Line100, AfterValidator(_time_zone)] | None = unless_set(
        None, "Such as Europe/London. Its staff are shown times in it."
    )
    levels: dict[Line50, Line50] = unless_set({}, "Levels that all of its participants have, by factor.")
    unavailable_arms: ArmCodes = unless_set((), "The codes of optional arms that it does not offer.")

    @property
    def label(self) -> str:
        return f"{self.code} ({self.name})" if self.name else self.code


class Contact(Model):
    """Someone whom site staff can call, as in an emergency."""

    name: Line100
    phone: Line50 | None = None
    email: Line100 | None = None
    when: Line100 | None = Field(None, description="Such as: out of hours.")


def measurement(given: object) -> Decimal | None:
    """A number, or text that is one, with a decimal point or comma. None for anything else."""
    if isinstance(given, int | float) and not isinstance(given, bool):
        number = Decimal(repr(given))
        return number if number.is_finite() else None
    if not isinstance(given, str):
        return None
    text = fold(given).replace("\N{MINUS SIGN}", "-")
    return Decimal(text.replace(",", ".")) if _MEASUREMENT.fullmatch(text) else None


class Factor(Model):
    name: Line50
    levels: tuple[Line50, ...] = Field(min_length=1, max_length=1000)
    cuts: tuple[Number, ...] = unless_set(
        (), "A call may then send a number. One that equals a cut has the higher level.", max_length=999
    )
    range: tuple[Number, Number] | None = unless_set(None, "The lowest and highest number that is accepted.")

    @model_validator(mode="after")
    def _cuts_fit_the_levels(self) -> Self:
        if self.range and not self.cuts:
            raise InvalidField(
                "A `range` needs `cuts`, which turn a number into a level", code="needed", path=("cuts",)
            )
        if not self.cuts:
            return self
        if len(self.levels) != len(self.cuts) + 1:
            raise InvalidField(
                (
                    f"With {counted(len(self.cuts), 'cut')}, {self.name} needs {len(self.cuts) + 1} levels, "
                    "lowest first"
                ),
                code="wrong_count",
                path=("cuts",),
            )
        if any(lower >= higher for lower, higher in pairwise(self.cuts)):
            raise InvalidField("The cuts must rise", code="wrong_order", path=("cuts",))
        if self.range and not self.range[0] < self.cuts[0] <= self.cuts[-1] <= self.range[1]:
            raise InvalidField(
                "The range must start below the first cut, and reach the last",
                code="wrong_order",
                path=("range",),
            )
        for level in self.levels:
            if measurement(level) is not None:
                raise InvalidField(
                    f"With cuts, the level {quoted(level)} could be taken for a measurement. "
                    f"Name it in words, such as 'under {as_text(self.cuts[0])}'",
                    code="wrong_format",
                    path=("levels",),
                )
        return self

    @cached_property
    def by_folded_level(self) -> dict[str, str]:
        return {fold(level): level for level in self.levels}

    def named_level(self, given: object) -> str:
        """The level with this name, as the design spells it."""
        text = as_text(given)
        if not isinstance(text, str) or fold(text) not in self.by_folded_level:
            raise InvalidStratum(
                f"{quoted(given)} is not a level of {self.name}. Its levels are: {listed(self.levels)}."
            )
        return self.by_folded_level[fold(text)]

    def level(self, given: object, *, check_range: bool = True) -> str:
        """The level with this name or, where there are cuts, the one that this number falls in."""
        if not self.cuts or (isinstance(given, str) and fold(given) in self.by_folded_level):
            return self.named_level(given)
        number = measurement(given)
        if number is None:
            raise InvalidStratum(
                f"{quoted(given)} is not a number or a level of {self.name}. "
                f"Give the number with no unit, or one of: {listed(self.levels)}."
            )
        if isinstance(given, str) and _THOUSANDS.fullmatch(fold(given)):
            raise InvalidStratum(
                f"{quoted(given)} could be read in two ways. "
                f"For {self.name}, write {fold(given).replace(',', '')} or {fold(given).replace(',', '.')}."
            )
        if self.range and check_range:
            lowest, highest = self.range
            if not Decimal(repr(lowest)) <= number <= Decimal(repr(highest)):
                raise InvalidStratum(
                    f"{quoted(given)} is outside the range of {self.name}: "
                    f"{as_text(lowest)} to {as_text(highest)}."
                )
        return self.levels[bisect_right([Decimal(repr(cut)) for cut in self.cuts], number)]


class Place(NamedTuple):
    """What picks a list: a site (None where lists are not by site) and a level of each factor."""

    site: str | None
    stratum: Stratum

    @property
    def name(self) -> str:
        """Such as AAA/low. No two places of a trial share a name."""
        return _place_name(self.site, *self.stratum.values())


@lru_cache(maxsize=2**14)
def _place_name(site: str | None, *levels: str) -> str:
    parts = [site, *levels] if site else levels
    return "/".join(p.replace("%", "%25").replace("/", "%2F").replace("#", "%23") for p in parts) or "all"
