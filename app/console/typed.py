"""Numbers, ticks, choices and tables, as they come from a form or a link."""

import re
from collections.abc import Sequence
from typing import TypeVar

from app.console.asking import Ask
from app.console.forms import FieldErrors
from app.refusals import InvalidRequest
from app.tabular.allocations import ColumnChoice
from app.tabular.limits import MAX_BYTES
from app.tabular.table import ReadOptions
from app.text import listed
from app.web.bodies import MAX_BODY
from app.web.uploads import Upload

Choice = TypeVar("Choice", bound=str)

WITH_A_FILE = MAX_BYTES + MAX_BODY


def whole_number(ask: Ask, name: str) -> int | None:
    if not (text := ask.text(name).strip()):
        return None
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise FieldErrors({name: "Give a whole number, in digits alone."})
    return int(text)


def optional(ask: Ask, name: str) -> str | None:
    return ask.text(name).strip() or None


def one_of(ask: Ask, name: str, choices: Sequence[Choice]) -> Choice | None:
    """A parameter of the page's address."""
    if not (given := ask.query(name)):
        return None
    for choice in choices:
        if choice == given:
            return choice
    raise InvalidRequest(f"The {name} must be one of: {listed(choices)}.")


def require_tick(ask: Ask, name: str) -> None:
    if not ask.text(name):
        raise FieldErrors({name: "Tick this to go on."})


def typed_upload(ask: Ask) -> Upload:
    encoding, sheet, delimiter = (optional(ask, name) for name in ("encoding", "sheet", "delimiter"))
    header_row, multiline = whole_number(ask, "header_row") or None, bool(ask.text("multiline"))
    return Upload(
        ask.file("file"), ReadOptions(encoding, sheet, delimiter, header_row, multiline, as_flags=False)
    )


def typed_columns(ask: Ask) -> ColumnChoice:
    named = {factor.name: optional(ask, f"column-{at}") for at, factor in enumerate(ask.trial.factors)}
    arm, site, code = (optional(ask, f"{name}_column") for name in ("arm", "site", "code"))
    return ColumnChoice(arm, site, code, {name: heading for name, heading in named.items() if heading})
