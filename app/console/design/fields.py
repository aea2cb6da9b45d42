"""A design as the text of the form's fields. parser.py goes the other way, and loses nothing."""

import json
from collections.abc import Iterable, Mapping

from app.console.design.notation import (
    write_levels,
    write_names,
    write_pairs,
    write_pattern,
    write_setting,
    write_site,
)
from app.core.text import fold
from app.design.design import Design
from app.design.gates import Cap
from app.design.kits import Kits
from app.design.methods import METHODS
from app.design.methods.base import SITE, BaseMethod
from app.design.options import Randomization, StratumException

Fields = Mapping[str, str]

# Every method's settings, by name. The form shows those of the method that is chosen.
SETTINGS = {field.name: field for method in METHODS.values() for field in method.form_fields}
# For each group of rows: its columns, and the fewest and the most rows that the form shows.
# A further randomization has the same groups, after its row's name: `randomizations-0-arms-1-code`.
ROWS = {
    "arms": (("code", "name"), 2, 50),
    "factors": (("name", "levels"), 1, 10),
    "eligibility": (("name", "text"), 1, 100),
    "contacts": (("name", "phone", "email", "when"), 1, 50),
    "exceptions": (("sites", "stratum", "ratio", "kind"), 0, 200),
    "randomizations": (("name", "arms-0-code"), 0, 20),
}
NEW = {
    "mode": "live",
    "blinding": "open",
    "stratify_by_site": "yes",
    "kind": "permuted_blocks",
    "reserve": "2",
    "floor": "6",
    "order_after": "3",
    "release_approvals": "2",
}
NEW_RANDOMIZATION = {
    name: NEW[name] for name in ("stratify_by_site", "kind", "reserve", "floor", "order_after")
}


def shape_of(group: str) -> tuple[tuple[str, ...], int, int]:
    return ROWS[group.rpartition("-")[2]]


def row_count(fields: Fields, group: str) -> int:
    columns, fewest, most = shape_of(group)
    return max([fewest, *(at + 1 for at in range(most) if f"{group}-{at}-{columns[0]}" in fields)])


def methods_with(setting: str) -> str:
    """The kinds of method that have a setting, as the classes that show its field for them alone."""
    return " ".join(kind for kind, method in METHODS.items() if setting in method.model_fields)


def fields_of(design: Design) -> Fields:
    sites = design.sites
    fields = design.model_dump(
        include={"id", "title", "mode", "participant_example", "target", "release_approvals"}
    )
    zones = {site.time_zone for site in sites}
    shared_zone = zones.pop() if len(zones) == 1 else None
    fields |= _of_randomization(design)
    fields |= {
        "sites": "\n".join(write_site(site.code, site.name) for site in sites),
        "time_zone": shared_zone,
        "site_zones": "\n".join(
            f"{site.code}: {site.time_zone}" for site in sites if site.time_zone != shared_zone
        ),
        "participant_pattern": write_pattern(design.participant_pattern or ""),
        "site_levels": "\n".join(f"{site.code}: {write_pairs(site.levels)}" for site in sites if site.levels),
        "site_arms": "\n".join(
            f"{site.code}: {write_names(site.unavailable_arms)}" for site in sites if site.unavailable_arms
        ),
        "conceal_ratio": _tick(design.conceal_ratio),
        "same_arm_groups": _tick(design.same_arm_groups),
        "known_arms": json.dumps(design.closed_arms),
    }
    # The main randomization's weights stand beside its factors.
    weights = {
        fold(name): weight for name, weight in (design.method.model_dump().get("weights") or {}).items()
    }
    for at, factor in enumerate(design.factors):
        fields[f"factors-{at}-weight"] = weights.pop(fold(factor.name), None)
    fields["site_weight"] = weights.get(SITE)
    fields |= _rows("contacts", (contact.model_dump() for contact in design.contacts))
    fields |= _rows("randomizations", map(_of_further, design.randomizations))
    return {name: "" if value is None else str(value) for name, value in fields.items()}


def _tick(is_ticked: object) -> str | None:
    return "yes" if is_ticked else None


def _rows(group: str, rows: Iterable[Mapping[str, object]]) -> dict[str, object]:
    return {f"{group}-{at}-{column}": value for at, row in enumerate(rows) for column, value in row.items()}


def _of_randomization(part: Design | Randomization) -> dict[str, object]:
    factors = part.factors
    return {
        **_rows("arms", (arm.model_dump(exclude={"optional"}) for arm in part.arms)),
        **_rows(
            "factors", ({"name": factor.name, "levels": write_levels(factor.levels)} for factor in factors)
        ),
        **_rows("eligibility", (criterion.model_dump() for criterion in part.eligibility)),
        **_rows("exceptions", map(_of_exception, part.exceptions)),
        **_of_method(part.method),
        "blinding": part.blinding,
        "optional_arms": write_names(arm.code for arm in part.arms if arm.optional),
        "cuts": "\n".join(f"{factor.name}: {write_names(factor.cuts)}" for factor in factors if factor.cuts),
        "ranges": "\n".join(
            f"{factor.name}: {write_names(factor.range)}" for factor in factors if factor.range
        ),
        "stratify_by_site": _tick(part.stratify_by_site),
        "slots_per_stratum": part.slots_per_stratum,
        "caps": "\n".join(map(_cap_line, part.caps)),
        "kits": _tick(part.kits),
        **_of_kits(part.kits),
        "episodes_max": part.episodes and part.episodes.max,
        "episodes_min_days": part.episodes and part.episodes.min_days,
    }


def _of_kits(kits: Kits | None) -> dict[str, object]:
    if kits is None:
        return {name: NEW[name] for name in ("reserve", "floor", "order_after")}
    return {
        "reserve": kits.reserve,
        "do_not_dispense_days": kits.do_not_dispense_days or None,
        "visits": "\n".join(write_names([visit.name, visit.kits]) for visit in kits.visits),
        **(kits.resupply.model_dump() if kits.resupply else {}),
    }


def _of_further(further: Randomization) -> dict[str, object]:
    fields = _of_randomization(further) | {"name": further.name}
    if after := further.after:
        fields |= {
            "after_randomization": after.randomization,
            "after_min_days": after.min_days,
            "after_max_days": after.max_days,
            "after_arms": write_names(after.arms or ()),
            "after_stratify_by_arm": _tick(after.stratify_by_arm),
        }
    return fields


def _of_method(method: BaseMethod) -> dict[str, object]:
    document = method.model_dump()
    settings = {name: write_setting(field.holds, document.get(name)) for name, field in SETTINGS.items()}
    return {"kind": method.kind, **settings}


def _of_exception(exception: StratumException) -> dict[str, object]:
    return {
        "sites": write_names(exception.sites or ()),
        "stratum": write_pairs(exception.stratum or {}),
        "ratio": write_pairs(exception.ratio or {}),
        **(_of_method(exception.method) if exception.method else {}),
    }


def _cap_line(cap: Cap) -> str:
    levels = [part for pair in (cap.stratum or {}).items() for part in pair]
    return write_names([cap.limit, *([cap.site or "", *levels] if cap.site or levels else [])])
