"""A trial's design. It is validated once and frozen; an impossible one is refused and never repaired."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, ValidationError, model_validator

from app.core.errors import InvalidRequest, InvalidStratum, UnknownSite
from app.core.names import MAIN
from app.core.text import fold, listed, quoted
from app.core.validation import (
    Count,
    Flag,
    InvalidField,
    Line40,
    Line100,
    Line300,
    Model,
    TrialId,
    mistakes,
    unless_set,
)
from app.design import checks
from app.design.elements import Arm, Blinding, Contact, Factor, Mode, Place, Seed, Site, Stratum
from app.design.gates import Caps, Criterion, Pattern
from app.design.id_examples import example_of
from app.design.kits import Kits
from app.design.methods import Method
from app.design.methods.base import SITE, Margins, Ratio
from app.design.options import After, Episodes, Exceptions, Randomization, StratumException
from app.design.rules import Rule, lowest_terms

# What all of a trial's randomizations share.
SHARED = (
    "id",
    "title",
    "mode",
    "blinding",
    "sites",
    "conceal_ratio",
    "same_arm_groups",
    "participant_pattern",
    "release_approvals",
)

OF_THE_WHOLE_TRIAL = ("randomizations", "closed_arms", "contacts", "participant_example", "target", "seed")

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
    """Arms and ratio, sites, factors and method. Also the design file of the commands.

    Its top level is the randomization named `main`.
    """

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
    exceptions: Exceptions = unless_set((), "Another ratio or method for some strata.")
    caps: Caps = ()
    eligibility: tuple[Criterion, ...] = Field((), max_length=100)
    participant_pattern: Pattern | None = Field(None, description="A regular expression for the whole id.")
    participant_example: Line100 | None = unless_set(None, "An id that fits the pattern, for staff to see.")
    target: Annotated[Count, Field(le=100_000_000)] | None = unless_set(
        None, "How many participants are planned. It stops nobody."
    )
    kits: Kits | None = Field(None, description="Turns kits on, in a blinded trial.")
    same_arm_groups: Flag = unless_set(False, "A twin or a cluster's member may be given another's arm.")
    episodes: Episodes | None = unless_set(None, "Lets one person be randomized afresh.")
    randomizations: tuple[Randomization, ...] = unless_set(
        (), "Further ones, of the same people.", max_length=20
    )
    closed_arms: dict[Line40, Line40] = unless_set(
        {}, "Amendments keep this: each closed arm's randomization, by its code."
    )
    contacts: tuple[Contact, ...] = unless_set((), "Whom site staff can call.", max_length=50)
    release_approvals: Annotated[Count, Field(le=2)] = 2
    seed: Seed | None = Field(None, repr=False, description="Test mode only. It is never shown again.")

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        checks.check_randomization(self)
        checks.check_trial(self)
        return self

    # Randomizations

    @cached_property
    def parts(self) -> "dict[str, Part]":
        """Each randomization as a design of its own, by its name, `main` first. None has the seed."""
        own = {name: value for name, value in self if name not in OF_THE_WHOLE_TRIAL}
        parts = {MAIN: Part.model_construct(**own)}
        for index, further in enumerate(self.randomizations):
            try:
                parts[further.name] = Part.model_validate(self._fields_of(further))
            except ValidationError as error:
                first = mistakes(error.errors())[0]
                raise InvalidField(
                    f"In the randomization {further.name}: {first.explanation.removesuffix('.')}",
                    code=first.code,
                    path=("randomizations", index, *first.path),
                ) from None
        return parts

    def _fields_of(self, further: Randomization) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in SHARED}
        fields |= {name: value for name, value in further if value is not None}
        if further.after and further.after.stratify_by_arm:
            possible = self.all_arm_codes(further.after.randomization)
            wanted = set(map(fold, further.after.arms or possible))
            levels = sorted(code for code in possible if fold(code) in wanted)
            fields["factors"] = (
                *further.factors,
                Factor(name=further.after.factor_name, levels=tuple(levels)),
            )
        return fields

    def all_arm_codes(self, randomization: str) -> list[str]:
        """Those of a randomization's open and closed arms."""
        arms = {MAIN: self.arms} | {further.name: further.arms for further in self.randomizations}
        closed = [code for code, owner in self.closed_arms.items() if owner == randomization]
        return [*(arm.code for arm in arms[randomization]), *closed]

    @property
    def randomization_names(self) -> list[str]:
        return list(self.parts)

    def part(self, given: str = MAIN) -> "Part":
        """The randomization with this name."""
        for name, part in self.parts.items():
            if fold(name) == fold(given):
                return part
        raise InvalidRequest(
            f"The trial has no randomization {quoted(given)}. It has: {listed(self.parts)}.",
            field="randomization",
        )

    @property
    def randomizes_again(self) -> bool:
        """Whether one person can have several assignments."""
        return bool(self.randomizations or self.episodes)

    @property
    def has_kits(self) -> bool:
        return any(part.kits for part in self.parts.values())

    @property
    def planned_size(self) -> int | None:
        """The target, or else any cap on the whole trial."""
        caps = (cap.limit for cap in self.caps if cap.limit and not cap.site and not cap.stratum)
        return self.target or next(caps, None)

    @cached_property
    def example_id(self) -> str | None:
        """The design's own, or one that is made up from its pattern."""
        return self.participant_example or (self.participant_pattern and example_of(self.participant_pattern))

    @property
    def shows_earlier_arms(self) -> bool:
        return any(further.after and further.after.shows_the_arm for further in self.randomizations)

    # Arms and methods

    def with_arm_names(self, named: Mapping[str, Arm]) -> Self:
        arms = [arm.model_dump() | {"name": named[arm.code].name} for arm in self.arms]
        return self.model_validate(self.model_dump() | {"arms": arms})

    @cached_property
    def ratio(self) -> Ratio:
        return lowest_terms(arm.ratio for arm in self.arms)

    @cached_property
    def arms_by_code(self) -> dict[str, Arm]:
        return {arm.code: arm for arm in self.arms}

    def arm(self, given: str) -> Arm | None:
        """The arm with this code, or else with this name."""
        return self._arms.get(fold(given))

    @cached_property
    def _arms(self) -> dict[str, Arm]:
        return {fold(arm.label): arm for arm in self.arms} | {fold(arm.code): arm for arm in self.arms}

    @cached_property
    def has_optional_arms(self) -> bool:
        return any(arm.optional for arm in self.arms)

    def arms_on_offer(self, site: str, excluded: Iterable[str] = ()) -> tuple[str, ...]:
        """The codes of the arms that a site has, but for those that a participant cannot be given."""
        if not self.has_optional_arms:
            return tuple(self.arms_by_code)
        left_out = set(map(fold, [*self.sites_by_code[site].unavailable_arms, *excluded]))
        return tuple(code for code in self.arms_by_code if fold(code) not in left_out)

    @property
    def has_one_list(self) -> bool:
        return self.method.keeps_counts

    @property
    def holds_numbers(self) -> bool:
        """Whether a slot holds a random number in place of an arm, since the arm depends on who arrives."""
        return self.method.keeps_counts or self.has_optional_arms

    @property
    def allocation(self) -> str:
        return self.method.allocation

    @cached_property
    def usual_rule(self) -> Rule:
        return Rule(tuple(self.arms_by_code), self.ratio, self.method)

    def rule_of(self, exception: StratumException) -> Rule:
        ratio = self.ratio
        if exception.ratio is not None:
            given = {fold(code): weight for code, weight in exception.ratio.items()}
            ratio = lowest_terms(given[fold(code)] for code in self.arms_by_code)
        return Rule(tuple(self.arms_by_code), ratio, exception.method or self.method)

    def rule(self, place: Place) -> Rule:
        """The ratio and method of a place's list."""
        for exception in self.exceptions:
            if exception.applies(place):
                return self.rule_of(exception)
        return self.usual_rule

    # Sites, strata and lists

    @cached_property
    def sites_by_code(self) -> dict[str, Site]:
        return {site.code: site for site in self.sites}

    @cached_property
    def _sites(self) -> dict[str, str]:
        return {fold(site.code): site.code for site in self.sites}

    def site(self, given: str) -> str:
        """The site's code as the design spells it."""
        if (code := self._sites.get(fold(given))) is None:
            raise UnknownSite(f"The trial has no site {quoted(given)}.")
        return code

    def factor(self, given: str) -> Factor:
        for factor in self.factors:
            if fold(factor.name) == fold(given):
                return factor
        known = listed(factor.name for factor in self.factors) or "none"
        raise InvalidStratum(f"The trial has no factor {quoted(given)}. Its factors are: {known}.")

    def fixed_levels(self, site: str) -> Stratum:
        """The levels of this randomization's factors that all of a site's participants have."""
        levels = self.sites_by_code[site].levels
        if not levels:
            return {}
        given = {fold(name): level for name, level in levels.items()}
        fixed = (factor for factor in self.factors if fold(factor.name) in given)
        return {factor.name: factor.named_level(given[fold(factor.name)]) for factor in fixed}

    def stratum(
        self, given: Mapping[str, object], known: Stratum | None = None, *, check_range: bool = True
    ) -> Stratum:
        """The stratum as the design spells and orders it.

        `known` levels may be left out, but not contradicted.
        """
        levels: Stratum = {}
        for name, level in given.items():
            factor = self.factor(name)
            if factor.name in levels:
                raise InvalidStratum(f"The factor {factor.name} is given twice.")
            levels[factor.name] = factor.level(level, check_range=check_range)
        for name, level in (known or {}).items():
            if levels.setdefault(name, level) != level:
                raise InvalidStratum(f"Here {name} is {level}, and cannot be {levels[name]}. Leave it out.")
        for factor in self.factors:
            if factor.name not in levels:
                raise InvalidStratum(
                    f"The factor {factor.name} is missing. Its levels are: {listed(factor.levels)}."
                )
        return {factor.name: levels[factor.name] for factor in self.factors}

    def _choices(self, fixed: Stratum) -> list[tuple[str, ...]]:
        return [(fixed[factor.name],) if factor.name in fixed else factor.levels for factor in self.factors]

    def strata(self, fixed: Stratum | None = None) -> Iterator[Stratum]:
        names = [factor.name for factor in self.factors]
        for levels in itertools.product(*self._choices(fixed or {})):
            yield dict(zip(names, levels, strict=True))

    def places(self) -> Iterator[Place]:
        """One for each list, in design order. A stratum that no site can have gets none."""
        if self.has_one_list:
            yield Place(None, {})
        elif self.stratify_by_site:
            for site in self.sites_by_code:
                yield from (Place(site, stratum) for stratum in self.strata(self.fixed_levels(site)))
        else:
            yield from (Place(None, stratum) for stratum in self._strata_of_any_site())

    def _strata_of_any_site(self) -> Iterator[Stratum]:
        possible: dict[tuple[str, ...], set[tuple[str, ...]]] = defaultdict(set)
        for fixed in map(self.fixed_levels, self.sites_by_code):
            possible[tuple(fixed)].add(tuple(fixed.values()))
        for stratum in self.strata():
            if any(tuple(stratum[name] for name in names) in levels for names, levels in possible.items()):
                yield stratum

    @property
    def list_count(self) -> int:
        if self.has_one_list:
            return 1
        if self.stratify_by_site:
            return sum(
                math.prod(map(len, self._choices(self.fixed_levels(site)))) for site in self.sites_by_code
            )
        every_stratum = math.prod(map(len, self._choices({})))
        if every_stratum > checks.MAX_STRATA_SEARCHED:
            return every_stratum
        return sum(1 for _ in self._strata_of_any_site())

    def place(self, site: str, stratum: Stratum) -> Place:
        if self.has_one_list:
            return Place(None, {})
        return Place(site if self.stratify_by_site else None, stratum)

    @property
    def margin_names(self) -> list[str]:
        """What the arms are balanced within: the site, if so, and each factor."""
        names = [factor.name for factor in self.factors]
        return [SITE, *names] if self.stratify_by_site else names

    def margins(self, site: str, stratum: Stratum) -> Margins:
        """A participant's level of each of `margin_names`."""
        return {SITE: site, **stratum} if self.stratify_by_site else stratum


class Part(Design):
    """One randomization, with what it shares with the trial's others. It is what a period commits to."""

    name: Line40 = unless_set(MAIN, "The randomization's.")
    after: After | None = unless_set(None, "The earlier assignment that it needs.")

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        checks.check_randomization(self)
        return self

    @cached_property
    def parts(self) -> "dict[str, Part]":
        return {self.name: self}

    @property
    def own_factors(self) -> tuple[Factor, ...]:
        """All but the earlier arm, which the service fills in."""
        return self.factors[:-1] if self.after and self.after.stratify_by_arm else self.factors
