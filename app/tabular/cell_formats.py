"""A workbook's number as its user sees it: 7 formatted as 000 is 007, and a date is no number."""

import functools
import math
import re
from collections.abc import Callable
from datetime import datetime, timedelta

from app.tabular.table import Unreadable, Value

Shown = tuple[str, Value]
Format = Callable[[float], Shown]

_DATE_IDS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|General|.', re.IGNORECASE)
_EXACT_DIGITS = 15


def plain_number(number: float) -> Shown:
    if number.is_integer() and abs(number) < 10**_EXACT_DIGITS:
        return str(int(number)), int(number)
    if not math.isfinite(number) or number.is_integer():
        cause = f"holds a number of more than {_EXACT_DIGITS} digits, whose last ones may be lost"
        return f"{number:.0f}", Unreadable.because(f"{cause}. Enter it as text", f"{number:.0f}")
    return f"{number:.{_EXACT_DIGITS}g}", number


def number_format(format_id: int, code: str | None, from_1904: bool) -> Format:
    tokens = _TOKEN.findall((code or "")[:255])
    tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
    if any(token.lower() in ("d", "m", "y", "h", "s") for token in tokens) or (
        code is None and format_id in _DATE_IDS
    ):
        return functools.partial(_date, from_1904)
    tokens = [token for token in tokens if token[0] not in "_*["]
    tokens = ["0" if token.lower() in ("general", "@") else token for token in tokens]
    is_code = len(tokens) > 1 and {"0", "#"} & set(tokens) and not set(tokens) & set(".,%?/Ee")
    return functools.partial(_padded, tokens) if is_code else plain_number


def _padded(tokens: list[str], number: float) -> Shown:
    text, value = plain_number(number)
    if not isinstance(value, int) or value < 0:
        return text, value
    digits, parts = list(text), []
    first = next(at for at, token in enumerate(tokens) if token in ("0", "#"))
    for at, token in reversed(list(enumerate(tokens))):
        if token in ("0", "#"):
            parts.append(digits.pop() if digits else token.strip("#"))
        else:
            parts.append(token[1:] if token[0] == "\\" else token.strip('"'))
        if at == first:
            parts.extend(reversed(digits))
    shown = "".join(reversed(parts)).strip()
    return shown, value if shown == text else shown


def _date(from_1904: bool, days: float) -> Shown:
    if not 0 <= days < 2_900_000:
        return plain_number(days)
    # Excel counts a 29 February 1900 that never was.
    epoch = "1904-01-01" if from_1904 else "1899-12-30" if days >= 60 else "1899-12-31"
    moment = datetime.fromisoformat(epoch) + timedelta(seconds=round(days * 86_400))
    text = str(moment.time() if days < 1 else moment).removesuffix(" 00:00:00")
    return text, text
