"""How lists, pairs and blocks are written in one field of the design form, and read back."""

import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from app.core.text import as_text, first_repeat, quoted
from app.core.validation import strict_json

REGIONS = "Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific"


class Unreadable(ValueError):
    """With a sentence to show beside the field."""


def read_number(text: str) -> int | float | str | None:
    """What is no number stays text, for the design to refuse."""
    if re.fullmatch(r"-?[0-9]{1,15}", text):
        return int(text)
    if re.fullmatch(r"-?[0-9]{0,20}\.?[0-9]{1,30}(e[-+]?[0-9]{1,3})?", text):
        return float(text)
    return text or None


def read_numbers(text: str) -> list[object]:
    return [read_number(number) for number in re.findall(r"[^\s,;]+", text)]


def write_names(names: Iterable[object]) -> str:
    """With commas between, and in quotes where one has a comma or a quote."""
    texts = (str(as_text(name)) for name in names)
    return ", ".join(
        '"' + text.replace('"', '""') + '"' if re.search('[,"]', text) else text for text in texts
    )


def read_cells(text: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([text], skipinitialspace=True), [])]
    except csv.Error:
        return [text]


def read_names(text: str) -> list[str]:
    return [name for name in read_cells(text) if name]


def write_pairs(pairs: Mapping[str, object]) -> str:
    """Such as `country=BE, risk=low`. JSON where a name would not read back."""
    if any("=" in name or name.startswith("{") for name in pairs):
        return json.dumps(pairs, ensure_ascii=False)
    return write_names(f"{name}={as_text(value)}" for name, value in pairs.items())


def read_pairs(text: str) -> dict[str, str]:
    if text.startswith("{"):
        with suppress(ValueError):
            return {name: str(value) for name, value in strict_json(text).items()}
    cells = [cell.partition("=") for cell in read_names(text)]
    if not all(equals for _, equals, _ in cells) or first_repeat(name for name, _, _ in cells):
        raise Unreadable(
            f"In {quoted(text)}, write each name once, then = and its value, with commas between."
        )
    return {name.strip(): value.strip() for name, _, value in cells}


def read_amounts(text: str) -> dict[str, object]:
    return {name: read_number(value) for name, value in read_pairs(text).items()}


def write_setting(holds: str, value: object) -> str:
    """A method's setting, by what its form field holds."""
    if isinstance(value, Mapping):
        return write_pairs(value)
    if isinstance(value, tuple | list):
        return "; ".join(map(write_pairs, value)) if holds == "blocks" else write_names(value)
    return "" if value is None else str(value)


def read_setting(holds: str, text: str) -> object:
    match holds:
        case "numbers":
            return read_numbers(text)
        case "names":
            return read_names(text)
        case "choice":
            return text
        case "blocks":
            return [read_amounts(block.strip()) for block in text.split(";") if block.strip()]
        case "weights":
            return read_amounts(text) or None
    return read_number(text)


def write_levels(levels: Sequence[str]) -> str:
    return "\n".join(levels) if len(levels) > 1 else write_names(levels)


def read_levels(text: str) -> list[str]:
    """One a line or a cell. On a single line with no tab, commas part them."""
    cells = [cell for cell in re.split(r"[\n\t]", text) if cell.strip()]
    if len(cells) != 1:
        return cells
    if ", " in cells[0] and '"' not in cells[0]:
        # Beside commas that have a space, one between digits belongs to its number.
        return [level for level in re.split(r"(?<!\d),|,(?!\d)", cells[0]) if level.strip()]
    return read_names(cells[0])


def _is_a_row_of_codes(line: str) -> bool:
    return bool(re.fullmatch(r" *[A-Z0-9_-]{1,12}( *[,;] *[A-Z0-9_-]{1,12})+ *", line))


def write_site(code: str, name: str | None) -> str:
    line = f"{code}, {name}" if name else code
    return f"{code}\t{name}" if name and _is_a_row_of_codes(line) else line


def read_sites(lines: Sequence[str]) -> list[dict[str, str]]:
    """Each line has a code, and perhaps a name and a time zone.

    A single line of short codes in capitals is a site for each.
    """
    if len(lines) == 1 and _is_a_row_of_codes(lines[0]):
        return [{"code": code.strip()} for code in re.split("[,;]", lines[0])]
    return list(map(_read_site, lines))


def is_site_heading(line: str) -> bool:
    """Whether it is the heading of columns that were pasted, such as Code and Name."""
    heading = r"((site|centre|center) ?)?(code|id|number|no\.?)? *[\t,] *((site|centre|center) ?)?name\b.*"
    return bool(re.fullmatch(heading, line.strip(), re.IGNORECASE))


def _read_site(line: str) -> dict[str, str]:
    if "\t" in line:
        cells = line.split("\t", 2)
    elif zoned := re.fullmatch(rf"([^,]*)(?:,(.*))?, *((?:{REGIONS})/\S+) *", line):
        cells = list(zoned.groups(""))
    else:
        cells = line.split(",", 1)
    return dict(zip(("code", "name", "time_zone"), map(str.strip, cells), strict=False))


_HASH = re.compile(r"(\\.|\[\^?\]?(?:\\.|[^\]])*\])|#", re.DOTALL)


def write_pattern(pattern: str) -> str:
    """A sign # that stands for itself is escaped."""
    return _HASH.sub(lambda found: found[1] or "\\#", pattern)


def read_pattern(text: str) -> str:
    """A regular expression, in which # stands for a digit."""
    return _HASH.sub(lambda found: found[1] or "[0-9]", text)
