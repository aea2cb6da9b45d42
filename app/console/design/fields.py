"""A design as the text of the form's fields. parser.py goes the other way, and loses nothing."""

import csv
import io
from collections.abc import Mapping

from app.core.text import fold
from app.design.design import Design
from app.design.gates import Cap
from app.design.methods import METHODS
from app.design.methods.base import SITE

Fields = Mapping[str, str]

# Every method's settings, by name. The form shows those of the method that is chosen.
SETTINGS = {field.name: field for method in METHODS.values() for field in method.form_fields}
# For each group of rows: its columns, and the fewest and the most rows that the form shows.
ROWS = {
    "arms": (("code", "name", "ratio"), 2, 50),
    "factors": (("name", "levels", "weight"), 1, 10),
    "eligibility": (("name", "text"), 1, 100),
}
NEW = {
    "mode": "live",
    "blinding": "open",
    "stratify_by_site": "yes",
    "kind": "permuted_blocks",
    "reserve": "2",
    "release_approvals": "2",
}


def row_count(fields: Fields, group: str) -> int:
    columns, fewest, most = ROWS[group]
    return max([fewest, *(at + 1 for at in range(most) if f"{group}-{at}-{columns[0]}" in fields)])


def _cap_line(cap: Cap) -> str:
    levels = [part for pair in (cap.stratum or {}).items() for part in pair]
    cells = [str(cap.limit), *([cap.site or "", *levels] if cap.site or levels else [])]
    return ", ".join(_cell(cell) if cell else "" for cell in cells)


def _cell(text: str) -> str:
    written = io.StringIO()
    csv.writer(written, lineterminator="").writerow([text])
    return written.getvalue()


def methods_with(setting: str) -> str:
    """The kinds of method that have a setting, as the classes that show its field for them alone."""
    return " ".join(kind for kind, method in METHODS.items() if setting in method.model_fields)


def _setting(value: object) -> object:
    return ", ".join(map(str, value)) if isinstance(value, tuple) else value


def fields_of(design: Design) -> Fields:
    document = design.model_dump(exclude={"seed"})
    method = document.pop("method")
    weights = {fold(name): weight for name, weight in (method.get("weights") or {}).items()}
    for factor in document["factors"]:
        factor |= {"levels": "\n".join(factor["levels"]), "weight": weights.pop(fold(factor["name"]), None)}
    rows = {
        f"{group}-{at}-{column}": value
        for group in ROWS
        for at, row in enumerate(document.pop(group))
        for column, value in row.items()
    }
    fields = document | rows
    fields |= {name: _setting(method.get(name)) for name in ("kind", *SETTINGS) if name != "weights"}
    fields |= {
        "site_weight": weights.get(SITE),
        "sites": "\n".join(f"{site.code}, {site.name}" if site.name else site.code for site in design.sites),
        "stratify_by_site": "yes" if design.stratify_by_site else None,
        "conceal_ratio": "yes" if design.conceal_ratio else None,
        "caps": "\n".join(map(_cap_line, design.caps)),
        "kits": "yes" if design.kits else None,
        "reserve": design.kits.reserve if design.kits else NEW["reserve"],
    }
    return {name: "" if value is None else str(value) for name, value in fields.items()}
