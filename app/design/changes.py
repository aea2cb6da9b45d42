"""How one design differs from another, and whether the old one's lists can still serve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from app.design.design import Design, Part
from app.design.options import Randomization

# Lists of things that have a name, by what one is called and which field names it.
NAMED = {
    "arms": ("arm", "code"),
    "sites": ("site", "code"),
    "factors": ("factor", "name"),
    "eligibility": ("criterion", "name"),
}
# Their values would help to guess, so the log says only that they changed.
SECRET = ("method", "exceptions", "slots_per_stratum")
FIXED = ("id", "mode", "blinding", "release_approvals")


@dataclass(frozen=True)
class Difference:
    """`old` is None for something that is added, and `new` for something that is removed."""

    field: str
    old: Any
    new: Any
    is_secret: bool = False

    def in_full(self) -> dict[str, Any]:
        return {"field": self.field, "old": self.old, "new": self.new}

    def as_logged(self) -> dict[str, Any]:
        return {"field": self.field} if self.is_secret else self.in_full()


def has_same_rule(old: Design, new: Design) -> bool:
    """Whether both deal arms in the same way. The new one may have further sites and levels."""
    if _rule(old) != _rule(new):
        return False
    kept_sites = old.sites_by_code.keys() & new.sites_by_code.keys()
    if any(old.fixed_levels(site) != new.fixed_levels(site) for site in kept_sites):
        return False
    pairs = zip(old.factors, new.factors, strict=True)
    return all(set(before.levels) <= set(after.levels) for before, after in pairs)


def _rule(design: Design) -> list[object]:
    return [
        [(arm.code, arm.optional) for arm in design.arms],
        design.ratio,
        design.method,
        design.exceptions,
        # With cuts, it is a level's position that says who has it.
        [(factor.name, factor.cuts, factor.levels if factor.cuts else ()) for factor in design.factors],
        design.stratify_by_site,
    ]


def needs_new_lists(old: Part, new: Part) -> bool:
    """Who may be randomized again is sealed with the lists too, so that the release can prove it."""
    sealed = ("slots_per_stratum", "episodes", "after", "same_arm_groups")
    return not has_same_rule(old, new) or any(getattr(old, name) != getattr(new, name) for name in sealed)


def differences(old: Design, new: Design) -> list[Difference]:
    conceals_ratio = old.conceal_ratio or new.conceal_ratio
    found = _between(_document(old), _document(new), conceals_ratio)
    known = {further.name: further for further in old.randomizations}
    for further in new.randomizations:
        if further.name not in known:
            arms = [f"{arm.code} ({arm.label})" for arm in further.arms]
            found.append(Difference(f"the randomization {further.name}", None, arms))
            continue
        for difference in _between(_document(known[further.name]), _document(further), conceals_ratio):
            found.append(replace(difference, field=f"{difference.field} in {further.name}"))
    return found


def _between(before: dict[str, Any], after: dict[str, Any], conceals_ratio: bool) -> list[Difference]:
    found: list[Difference] = []
    for field in dict.fromkeys([*before, *after]):
        if before.get(field) == after.get(field):
            continue
        if field in NAMED:
            found += _in_named(field, before[field], after[field])
            continue
        is_secret = field in SECRET or (field == "ratio" and conceals_ratio)
        found.append(Difference(field, before.get(field), after.get(field), is_secret))
    return found


def _document(design: Design | Randomization) -> dict[str, Any]:
    """Its own fields, with the arms' weights taken together as one ratio."""
    document = design.model_dump(
        mode="json", exclude_none=True, exclude={"seed", "randomizations", "closed_arms"}
    )
    document["ratio"] = ":".join(str(arm.pop("ratio")) for arm in document["arms"])
    return document


def _in_named(field: str, before: list[dict[str, Any]], after: list[dict[str, Any]]) -> Iterator[Difference]:
    word, key = NAMED[field]
    old = {item.pop(key): item for item in before}
    new = {item.pop(key): item for item in after}
    for name in dict.fromkeys([*old, *new]):
        if name not in old or name not in new:
            yield Difference(f"the {word} {name}", old.get(name), new.get(name))
            continue
        for part in dict.fromkeys([*old[name], *new[name]]):
            if old[name].get(part) != new[name].get(part):
                yield Difference(f"the {part} of the {word} {name}", old[name].get(part), new[name].get(part))
    kept_before = [name for name in old if name in new]
    kept_after = [name for name in new if name in old]
    if kept_before != kept_after:
        yield Difference(f"the order of the {field}", kept_before, kept_after)
