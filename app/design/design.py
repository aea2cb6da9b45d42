"""A trial's design. It is validated once and frozen; an impossible one is refused and never repaired."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from app.core.errors import InvalidStratum, UnknownSite
from app.core.names import MAIN
from app.core.text import as_text, first_repeat, fold, is_one_line, listed, quoted
from app.core.validation import (
    Count,
    Flag,
    InvalidField,
    Line40,
    Line50,
    Line100,
    Line300,
    Model,
    TrialId,
    line,
    unless_set,
)
from app.design import codes
from app.design.gates import Caps, Criterion, Kits, Pattern
from app.design.methods import Method
from app.design.methods.base import SITE, Margins, Ratio

MAX_LISTS = 10_000
MAX_SLOTS = 2_000_000
MAX_ARM_CODE = 20

Mode = Literal["live", "test"]
Blinding = Literal["open", "blinded"]
Stratum = dict[str, str]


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


class Arm(Model):
    code: Annotated[str, *line(MAX_ARM_CODE), AfterValidator(_arm_code)]
    name: Line100 | None = Field(None, description="Left out: the code.")
    ratio: Annotated[Count, Field(le=1000)] = 1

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


class Factor(Model):
    name: Line50
    levels: tuple[Line50, ...] = Field(min_length=1, max_length=1000)

    @cached_property
    def by_folded_level(self) -> dict[str, str]:
        return {fold(level): level for level in self.levels}

    def level(self, given: object) -> str:
        text = as_text(given)
        if not isinstance(text, str) or fold(text) not in self.by_folded_level:
            raise InvalidStratum(
                f"{quoted(given)} is not a level of {self.name}. Its levels are: {listed(self.levels)}."
            )
        return self.by_folded_level[fold(text)]


@dataclass(frozen=True)
class Place:
    """What picks a list: a site (None where lists are not by site) and a level of each factor."""

    site: str | None
    stratum: Stratum

    @cached_property
    def name(self) -> str:
        """Such as AAA/low. No two places of a trial share a name."""
        parts = [*([self.site] if self.site else []), *self.stratum.values()]
        return "/".join(p.replace("%", "%25").replace("/", "%2F").replace("#", "%23") for p in parts) or "all"


EXAMPLE = {
    "id": "demo",
    "title": "Demo",
    "mode": "live",
    "blinding": "open",
    "arms": [{"code": "T", "name": "Treatment", "ratio": 3}, {"code": "C", "name": "Control", "ratio": 1}],
    "sites": [{"code": "AAA"}, {"code": "BBB"}],
    "factors": [{"name": "risk", "levels": ["low", "high"]}],
    "method": {"kind": "permuted_blocks", "block_sizes": [12]},
    "slots_per_stratum": 48,
}


class Design(Model):
    """Arms and ratio, sites, factors and method. Also the design file of the commands."""

    model_config = ConfigDict(json_schema_extra=lambda schema: schema.update(examples=[EXAMPLE]))

    id: TrialId
    title: Line300 | None = None
    mode: Mode = Field("live", description="It never changes. A `test` trial is for rehearsal.")
    blinding: Blinding = "open"
    arms: tuple[Arm, ...] = Field(min_length=2, max_length=50)
    sites: tuple[Site, ...] = Field(min_length=1, max_length=5000)
    factors: tuple[Factor, ...] = Field((), max_length=10)
    stratify_by_site: Flag = True
    conceal_ratio: Flag = unless_set(False, "Makes the ratio as secret as the method.")
    method: Method
    slots_per_stratum: Count | None = Field(
        None, description="Left out for an imported list. Minimization has one list, so this is its total."
    )
    caps: Caps = ()
    eligibility: tuple[Criterion, ...] = Field((), max_length=100)
    participant_pattern: Pattern | None = Field(None, description="A regular expression for the whole id.")
    kits: Kits | None = Field(None, description="Turns kits on, in a blinded trial.")
    release_approvals: Annotated[Count, Field(le=2)] = 2
    seed: Seed | None = Field(None, repr=False, description="Test mode only. It is never shown again.")

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.seed is not None and self.mode == "live":
            raise InvalidField(
                "A live trial takes no seed, since a chosen one can be found by trying seeds against a few "
                "known assignments. Leave it out, or set `mode` to `test`",
                code="not_allowed",
                path=("seed",),
            )
        if self.allocation == "imported" and (self.slots_per_stratum or self.seed):
            raise InvalidField(
                "An imported list comes from its file, so leave out `slots_per_stratum` and `seed`",
                code="not_allowed",
                path=("slots_per_stratum",),
            )
        if self.allocation != "imported" and self.slots_per_stratum is None:
            raise InvalidField(
                "Give `slots_per_stratum`: how many slots each stratum's list is to have",
                code="required",
                path=("slots_per_stratum",),
            )
        self._check_names()
        self.method.check(self.ratio)
        self.method.check_margins(self.margin_names)
        self._check_size()
        self._check_gates()
        return self

    def _check_names(self) -> None:
        groups = [
            ("arms", "arm code", [arm.code for arm in self.arms]),
            ("arms", "arm code or name", [n for arm in self.arms for n in {fold(arm.code), fold(arm.label)}]),
            ("sites", "site", [site.code for site in self.sites]),
            ("eligibility", "criterion", [criterion.name for criterion in self.eligibility]),
            ("caps", "cap on", [cap.scope for cap in self.caps]),
            ("factors", "factor", [factor.name for factor in self.factors]),
            *(("factors", f"{factor.name} level", list(factor.levels)) for factor in self.factors),
        ]
        for field, what, names in groups:
            if (repeat := first_repeat(names)) is not None:
                raise InvalidField(
                    f"The {what} {quoted(repeat)} occurs twice (letter case does not count)",
                    code="repeated",
                    path=(field,),
                )
        codes.check_unambiguous([site.code for site in self.sites], [arm.code for arm in self.arms])

    def _check_gates(self) -> None:
        if self.kits and self.blinding != "blinded":
            raise InvalidField(
                "Kits are for a blinded trial. Make the trial blinded, or leave `kits` out",
                code="not_allowed",
                path=("kits",),
            )
        for cap in self.caps:
            try:
                self.site(cap.site or self.sites[0].code)
                for name, level in (cap.stratum or {}).items():
                    self.factor(name).level(level)
            except (UnknownSite, InvalidStratum) as refusal:
                raise InvalidField(
                    f"A cap cannot apply. {str(refusal).removesuffix('.')}",
                    code="unknown_name",
                    path=("caps",),
                ) from None

    def _check_size(self) -> None:
        lists = self.list_count
        if lists > MAX_LISTS:
            raise InvalidField(
                f"The sites and factors make {lists:,} strata. The limit is {MAX_LISTS:,}",
                code="too_many",
                path=("factors",),
            )
        if lists * (self.slots_per_stratum or 0) > MAX_SLOTS:
            raise InvalidField(
                f"The lists would hold more than the limit of {MAX_SLOTS:,} slots in all",
                code="too_large",
                path=("slots_per_stratum",),
            )

    @property
    def randomization_names(self) -> list[str]:
        return [MAIN]

    def part(self, name: str) -> "Design":
        """One randomization, as a design of its own."""
        return self

    def with_arm_names(self, named: Mapping[str, Arm]) -> "Design":
        arms = [arm.model_dump() | {"name": named[arm.code].name} for arm in self.arms]
        return Design.model_validate(self.model_dump() | {"arms": arms})

    @property
    def has_one_list(self) -> bool:
        return self.method.keeps_counts

    @property
    def allocation(self) -> str:
        return self.method.allocation

    @property
    def margin_names(self) -> list[str]:
        """What the arms are balanced within: the site, if so, and each factor."""
        names = [factor.name for factor in self.factors]
        return [SITE, *names] if self.stratify_by_site else names

    @property
    def list_count(self) -> int:
        if self.has_one_list:
            return 1
        by_site = len(self.sites) if self.stratify_by_site else 1
        return by_site * math.prod(len(factor.levels) for factor in self.factors)

    @cached_property
    def ratio(self) -> Ratio:
        common = math.gcd(*(arm.ratio for arm in self.arms))
        return tuple(arm.ratio // common for arm in self.arms)

    @cached_property
    def arms_by_code(self) -> dict[str, Arm]:
        return {arm.code: arm for arm in self.arms}

    @cached_property
    def _sites(self) -> dict[str, str]:
        return {fold(site.code): site.code for site in self.sites}

    def strata(self) -> Iterator[Stratum]:
        names = [factor.name for factor in self.factors]
        for levels in itertools.product(*(factor.levels for factor in self.factors)):
            yield dict(zip(names, levels, strict=True))

    def places(self) -> Iterator[Place]:
        """One for each list, in design order."""
        if self.has_one_list:
            yield Place(None, {})
            return
        for site in self.sites if self.stratify_by_site else self.sites[:1]:
            for stratum in self.strata():
                yield self.place(site.code, stratum)

    def place(self, site: str, stratum: Stratum) -> Place:
        if self.has_one_list:
            return Place(None, {})
        return Place(site if self.stratify_by_site else None, stratum)

    def margins(self, site: str, stratum: Stratum) -> Margins:
        """A participant's level of each of `margin_names`."""
        return {SITE: site, **stratum} if self.stratify_by_site else stratum

    def site(self, given: str) -> str:
        """The site's code as the design spells it."""
        if (code := self._sites.get(fold(given))) is None:
            raise UnknownSite(f"The trial has no site {quoted(given)}.")
        return code

    def arm(self, given: str) -> Arm | None:
        """The arm with this code, or else with this name."""
        return self._arms.get(fold(given))

    @cached_property
    def _arms(self) -> dict[str, Arm]:
        return {fold(arm.label): arm for arm in self.arms} | {fold(arm.code): arm for arm in self.arms}

    def factor(self, given: str) -> Factor:
        for factor in self.factors:
            if fold(factor.name) == fold(given):
                return factor
        known = listed(factor.name for factor in self.factors) or "none"
        raise InvalidStratum(f"The trial has no factor {quoted(given)}. Its factors are: {known}.")

    def stratum(self, given: Mapping[str, object]) -> Stratum:
        """The stratum as the design spells and orders it."""
        levels: Stratum = {}
        for name, level in given.items():
            factor = self.factor(name)
            if factor.name in levels:
                raise InvalidStratum(f"The factor {factor.name} is given twice.")
            levels[factor.name] = factor.level(level)
        for factor in self.factors:
            if factor.name not in levels:
                raise InvalidStratum(
                    f"The factor {factor.name} is missing. Its levels are: {listed(factor.levels)}."
                )
        return {factor.name: levels[factor.name] for factor in self.factors}
