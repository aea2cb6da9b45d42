"""Why a design cannot work. Each refusal names the field, the reason and the nearest thing that does."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from app.core.errors import InvalidStratum, UnknownSite
from app.core.names import MAIN
from app.core.text import compact_json, first_repeat, fold, listed, quoted
from app.core.validation import FieldPath, InvalidField
from app.design import codes
from app.design.gates import matches
from app.design.id_examples import example_of
from app.design.methods.base import ListMethod
from app.design.options import After, StratumException
from app.design.rules import Rule

if TYPE_CHECKING:
    from app.design.design import Design

MAX_LISTS = 10_000
MAX_SLOTS = 2_000_000
MAX_STRATA_SEARCHED = 10 * MAX_LISTS

_OWN_SECRETS: dict[str, Any] = {"method": True, "exceptions": True, "arms": {"__all__": {"ratio"}}}
SECRET_FIELDS: dict[str, Any] = _OWN_SECRETS | {"seed": True, "randomizations": {"__all__": _OWN_SECRETS}}
"""What a stored design is padded for, so that its size tells nothing of them."""
MAX_SECRETS = 60_000  # bytes


def check_randomization(design: "Design") -> None:
    """What must hold of one randomization on its own."""
    _check_source(design)
    _check_names(design)
    for index, site in enumerate(design.sites):
        if site.levels:
            with _naming(f"The site {site.code} cannot have its levels", ("sites", index, "levels")):
                design.fixed_levels(site.code)
    _check_rule(design, design.usual_rule)
    design.method.check_margins(design.margin_names)
    _check_exceptions(design)
    _check_size(design.list_count, design.list_count * (design.slots_per_stratum or 0))
    _check_gates(design)


def check_trial(design: "Design") -> None:
    """What must hold of all randomizations together."""
    _refuse_repeat(
        "randomizations", "randomization", [MAIN, *(further.name for further in design.randomizations)]
    )
    blinding = {MAIN: design.blinding}
    for index, further in enumerate(design.randomizations):
        if further.method.allocation == "imported":
            raise InvalidField(
                "Only the main randomization can have an imported list. Choose a method that is drawn here",
                code="not_allowed",
                path=("randomizations", index, "method"),
            )
        if further.after:
            _check_after(design, further.after, blinding, ("randomizations", index, "after"))
        blinding[further.name] = further.blinding or design.blinding

    parts = design.parts.values()
    arms = [arm for part in parts for arm in part.arms]
    _refuse_repeat("randomizations", "arm code", [arm.code for arm in arms])
    codes.check_unambiguous([site.code for site in design.sites], [arm.code for arm in arms])
    _check_sites(design)
    example = design.participant_example
    if example and design.participant_pattern and not matches(design.participant_pattern, example):
        fitting = example_of(design.participant_pattern)
        like = f", which takes ids like {quoted(fitting)}" if fitting else ""
        raise InvalidField(
            f"The example {quoted(example)} does not fit the pattern{like}",
            code="wrong_format",
            path=("participant_example",),
        )
    if design.randomizations:
        _check_size(0, sum(part.list_count * (part.slots_per_stratum or 0) for part in parts))
    if len(compact_json(design.model_dump(mode="json", include=SECRET_FIELDS))) > MAX_SECRETS:
        raise InvalidField(
            f"The methods and exceptions take more than the limit of {MAX_SECRETS:,} characters. "
            "Give the sites a level, such as a region, and name that in place of each site",
            code="too_large",
            path=("exceptions",),
        )


@contextmanager
def _naming(what: str, path: FieldPath) -> Iterator[None]:
    """Refuse the design if a site, factor or level that is looked up here is unknown."""
    try:
        yield
    except (UnknownSite, InvalidStratum) as refusal:
        raise InvalidField(
            f"{what}. {str(refusal).removesuffix('.')}", code="unknown_name", path=path
        ) from None


def _refuse_repeat(field: str, what: str, names: Iterable[str]) -> None:
    if (repeat := first_repeat(names)) is not None:
        raise InvalidField(
            f"The {what} {quoted(repeat)} occurs twice (letter case does not count)",
            code="repeated",
            path=(field,),
        )


def _check_source(design: "Design") -> None:
    if design.seed is not None and design.mode == "live":
        raise InvalidField(
            "A live trial takes no seed, since a chosen one can be found by trying seeds against a few "
            "known assignments. Leave it out, or set `mode` to `test`",
            code="not_allowed",
            path=("seed",),
        )
    if design.allocation == "imported" and (design.slots_per_stratum or design.seed):
        raise InvalidField(
            "An imported list comes from its file, so leave out `slots_per_stratum` and `seed`",
            code="not_allowed",
            path=("slots_per_stratum",),
        )
    if design.allocation != "imported" and design.slots_per_stratum is None:
        raise InvalidField(
            "Give `slots_per_stratum`: how many slots each stratum's list is to have",
            code="required",
            path=("slots_per_stratum",),
        )


def _check_names(design: "Design") -> None:
    _refuse_repeat("arms", "arm code", [arm.code for arm in design.arms])
    words = [word for arm in design.arms for word in {fold(arm.code), fold(arm.label)}]
    _refuse_repeat("arms", "arm code or name", words)
    _refuse_repeat("sites", "site", [site.code for site in design.sites])
    _refuse_repeat("eligibility", "criterion", [criterion.name for criterion in design.eligibility])
    _refuse_repeat("caps", "cap on", [cap.scope for cap in design.caps])
    _refuse_repeat("factors", "factor", [factor.name for factor in design.factors])
    for factor in design.factors:
        _refuse_repeat("factors", f"{factor.name} level", factor.levels)


def _check_rule(design: "Design", rule: Rule) -> None:
    if design.has_optional_arms and not rule.method.allows_optional_arms:
        raise InvalidField(
            f"The method {rule.method.kind} fixes each arm before anyone arrives, "
            "so no arm can be left out of a draw. With optional arms, use simple or minimization",
            code="not_allowed",
            path=("method",),
        )
    rule.method.check(rule.ratio)
    rule.method.check_arms(rule.arms)


def _check_exceptions(design: "Design") -> None:
    if design.exceptions and not isinstance(design.method, ListMethod):
        raise InvalidField(
            "An exception gives some strata's lists another rule, "
            f"and the method {design.method.kind} draws no list for a stratum. "
            "Use a method such as permuted_blocks, or a further randomization",
            code="not_allowed",
            path=("exceptions",),
        )
    for index, exception in enumerate(design.exceptions):
        try:
            _check_exception(design, exception)
        except InvalidField as error:
            raise InvalidField(
                f"The exception for {exception.scope[:100]} cannot apply. {error}",
                code=error.code,
                path=("exceptions", index, *error.path),
            ) from None
    for (_, first), (index, second) in itertools.combinations(enumerate(design.exceptions), 2):
        if _overlap(design, first, second):
            raise InvalidField(
                f"The exceptions for {first.scope[:100]} and for {second.scope[:100]} overlap. "
                "Narrow one, so that no stratum has two",
                code="repeated",
                path=("exceptions", index),
            )


def _check_exception(design: "Design", exception: StratumException) -> None:
    if exception.sites and not design.stratify_by_site:
        raise InvalidField(
            "The sites share their lists. Stratify by site, or give the sites a level and name that",
            code="not_allowed",
            path=("sites",),
        )
    with _naming("It names what the design lacks", ()):
        for site in exception.sites or ():
            design.site(site)
        for name, level in (exception.stratum or {}).items():
            design.factor(name).named_level(level)
    _refuse_repeat("stratum", "factor", exception.stratum or {})
    if exception.ratio is not None:
        if sorted(map(fold, exception.ratio)) != sorted(map(fold, design.arms_by_code)):
            raise InvalidField(
                f"Its ratio must name each arm once: {listed(design.arms_by_code)}",
                code="unknown_name",
                path=("ratio",),
            )
        drawn = sum(1 for weight in exception.ratio.values() if weight)
        if drawn < (len(design.arms) if design.has_optional_arms else 2):
            raise InvalidField(
                "Its ratio needs two arms above 0, and with optional arms, all",
                code="too_small",
                path=("ratio",),
            )
    if exception.method and not isinstance(exception.method, ListMethod):
        raise InvalidField(
            f"The method {exception.method.kind} is for a whole randomization. Use one that draws a list",
            code="not_allowed",
            path=("method",),
        )
    _check_rule(design, design.rule_of(exception))


def _overlap(design: "Design", first: StratumException, second: StratumException) -> bool:
    levels = first.folded_levels
    if any(levels.setdefault(name, level) != level for name, level in second.folded_levels.items()):
        return False
    sites = set(map(design.site, first.sites or design.sites_by_code))
    sites &= set(map(design.site, second.sites or design.sites_by_code))
    for site in sites:
        fixed = design.fixed_levels(site)
        if all(levels.get(fold(name), fold(level)) == fold(level) for name, level in fixed.items()):
            return True
    return False


def _check_size(lists: int, slots: int) -> None:
    if lists > MAX_LISTS:
        raise InvalidField(
            f"The sites and factors make {lists:,} strata. The limit is {MAX_LISTS:,}",
            code="too_many",
            path=("factors",),
        )
    if slots > MAX_SLOTS:
        raise InvalidField(
            f"The lists would hold more than the limit of {MAX_SLOTS:,} slots in all",
            code="too_large",
            path=("slots_per_stratum",),
        )


def _check_gates(design: "Design") -> None:
    if design.kits and design.blinding != "blinded":
        raise InvalidField(
            "Kits are for a blinded trial. Make the trial blinded, or leave `kits` out",
            code="not_allowed",
            path=("kits",),
        )
    for cap in design.caps:
        with _naming("A cap cannot apply", ("caps",)):
            design.site(cap.site or design.sites[0].code)
            for name, level in (cap.stratum or {}).items():
                design.factor(name).named_level(level)


def _check_after(design: "Design", after: After, earlier: dict[str, Any], path: FieldPath) -> None:
    """`earlier` has the blinding of each randomization that is listed before this one."""
    if after.randomization not in earlier:
        raise InvalidField(
            f"A randomization can only follow one that is listed before it: {listed(earlier)}",
            code="unknown_name",
            path=(*path, "randomization"),
        )
    if after.shows_the_arm and earlier[after.randomization] != "open":
        raise InvalidField(
            f"`arms` and `stratify_by_arm` would show the arm that was given in {after.randomization}, "
            "which is blinded. Leave them out, or make that randomization open",
            code="not_allowed",
            path=path,
        )
    known = design.all_arm_codes(after.randomization)
    for code in after.arms or ():
        if fold(code) not in map(fold, known):
            raise InvalidField(
                (
                    f"{after.randomization} has no arm with the code {quoted(code)}. Its arms are: "
                    f"{listed(known)}"
                ),
                code="unknown_name",
                path=(*path, "arms"),
            )


def _check_sites(design: "Design") -> None:
    parts = design.parts.values()
    factors = {fold(factor.name) for part in parts for factor in part.own_factors}
    optional = [arm.code for part in parts for arm in part.arms if arm.optional]
    may_be_lacking = set(map(fold, [*optional, *design.closed_arms]))
    for index, site in enumerate(design.sites):
        _refuse_repeat("sites", f"{site.code} factor", site.levels)
        for name in site.levels:
            if fold(name) not in factors:
                raise InvalidField(
                    f"The site {site.code} has a level of {quoted(name)}, which is not a factor",
                    code="unknown_name",
                    path=("sites", index, "levels"),
                )
        for code in site.unavailable_arms:
            if fold(code) not in may_be_lacking:
                raise InvalidField(
                    f"A site can only lack an arm that is `optional`, and {site.code} lacks {quoted(code)}. "
                    f"The optional arms' codes are: {listed(optional) or 'none'}",
                    code="unknown_name",
                    path=("sites", index, "unavailable_arms"),
                )
