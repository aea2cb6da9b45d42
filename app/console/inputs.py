"""Numbers, ticks, choices and tables, as they come from a form or a link."""

import re
from collections.abc import Sequence
from typing import TypeVar

from app.console.context import PageContext
from app.console.forms import FieldErrors
from app.core.errors import InvalidRequest
from app.core.text import listed
from app.planning.lists.allocations import ColumnChoice
from app.tabular.limits import MAX_BYTES
from app.tabular.table import ReadOptions
from app.web.bodies import MAX_BODY
from app.web.uploads import Upload

Choice = TypeVar("Choice", bound=str)

WITH_A_FILE = MAX_BYTES + MAX_BODY


def whole_number(context: PageContext, name: str) -> int | None:
    if not (text := context.text(name).strip()):
        return None
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise FieldErrors({name: "Give a whole number, in digits alone."})
    return int(text)


def optional(context: PageContext, name: str) -> str | None:
    return context.text(name).strip() or None


def one_of(context: PageContext, name: str, choices: Sequence[Choice]) -> Choice | None:
    """A parameter of the page's address."""
    if not (given := context.query(name)):
        return None
    for choice in choices:
        if choice == given:
            return choice
    raise InvalidRequest(f"The {name} must be one of: {listed(choices)}.")


def require_tick(context: PageContext, name: str) -> None:
    if not context.text(name):
        raise FieldErrors({name: "Tick this to go on."})


def typed_upload(context: PageContext) -> Upload:
    encoding, sheet, delimiter = (optional(context, name) for name in ("encoding", "sheet", "delimiter"))
    header_row, multiline = whole_number(context, "header_row") or None, bool(context.text("multiline"))
    return Upload(
        context.file("file"), ReadOptions(encoding, sheet, delimiter, header_row, multiline, as_flags=False)
    )


def typed_columns(context: PageContext) -> ColumnChoice:
    named = {
        factor.name: optional(context, f"column-{at}") for at, factor in enumerate(context.trial.factors)
    }
    arm, site, code = (optional(context, f"{name}_column") for name in ("arm", "site", "code"))
    factors = {name: heading for name, heading in named.items() if heading}
    return ColumnChoice(arm, site, code, factors, optional(context, "order_column"))


def typed_codes(context: PageContext, name: str = "kits") -> list[str]:
    """Kits' codes, on lines of their own or with commas between."""
    return [code for part in re.split(r"[\n\t,;]", context.text(name)) if (code := part.strip())]
