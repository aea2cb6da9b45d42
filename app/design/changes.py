"""How one design differs from another, and whether the old one's lists can still serve."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from app.design.design import Design

# Lists of things that have a name, by what one is called and which field names it.
NAMED = {
    "arms": ("arm", "code"),
    "sites": ("site", "code"),
    "factors": ("factor", "name"),
    "eligibility": ("criterion", "name"),
}
# Their values would help to guess, so the log says only that they changed.
SECRET = ("method", "slots_per_stratum")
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
    pairs = zip(old.factors, new.factors, strict=True)
    return all(set(before.levels) <= set(after.levels) for before, after in pairs)


def _rule(design: Design) -> list[object]:
    return [
        [arm.code for arm in design.arms],
        design.ratio,
        design.method,
        [factor.name for factor in design.factors],
        design.stratify_by_site,
    ]


def needs_new_lists(old: Design, new: Design) -> bool:
    return not has_same_rule(old, new) or old.slots_per_stratum != new.slots_per_stratum


def differences(old: Design, new: Design) -> list[Difference]:
    before = _document(old)
    after = _document(new)
    found: list[Difference] = []
    for field in dict.fromkeys([*before, *after]):
        if before.get(field) == after.get(field):
            continue
        if field in NAMED:
            found += _in_named(field, before[field], after[field])
            continue
        is_concealed = field == "ratio" and (old.conceal_ratio or new.conceal_ratio)
        found.append(Difference(field, before.get(field), after.get(field), field in SECRET or is_concealed))
    return found


def _document(design: Design) -> dict[str, Any]:
    """The design, with the arms' weights taken together as one ratio."""
    document = design.model_dump(mode="json", exclude_none=True, exclude={"seed"})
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
