"""A workbook's number as its user sees it: 7 formatted as 000 is 007, and a date is no number."""

import functools
import itertools
import math
import operator
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

from app.tabular.table import DateText, StyledFloat, StyledInt, Unreadable, Value

Shown = tuple[str, Value]
Format = Callable[[float], Shown]

_DATE_IDS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|General|.', re.IGNORECASE)
_PLAIN_IDS = {0, 1, 49}  # General, 0 and @
_TWO_DECIMALS_ID = 2
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)(-?\d+(?:\.\d+)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_EXACT_DIGITS = 15
_DAYS_TO_1904 = 1462


class CellStyle(NamedTuple):
    of_number: Format
    before_text: str = ""
    after_text: str = ""


def plain_number(number: float) -> Shown:
    if number.is_integer() and abs(number) < 10**_EXACT_DIGITS:
        return str(int(number)), int(number)
    if not math.isfinite(number) or number.is_integer():
        cause = f"holds a number of more than {_EXACT_DIGITS} digits, whose last ones may be lost"
        return f"{number:.0f}", Unreadable.because(f"{cause}. Enter it as text", f"{number:.0f}")
    return f"{number:.{_EXACT_DIGITS}g}", number


def number_format(format_id: int, code: str | None, from_1904: bool) -> Format:
    tokens = _TOKEN.findall((code or "")[:255])
    sections = [list(group) for is_gap, group in itertools.groupby(tokens, ";".__eq__) if not is_gap] or [[]]
    if any(token.lower() in ("d", "m", "y", "h", "s") for token in sections[0]) or (
        code is None and format_id in _DATE_IDS
    ):
        return functools.partial(_date, from_1904, code or format_id)
    if code is None:
        if format_id in _PLAIN_IDS:
            return plain_number
        return functools.partial(_styled, 2 if format_id == _TWO_DECIMALS_ID else 0)
    if any(map(_CONDITION.fullmatch, sections[0])):
        return functools.partial(_by_condition, sections)
    return _section_format(sections[0])


def _section_format(tokens: list[str]) -> Format:
    tokens = [token for token in tokens if token[0] not in "_*["]
    tokens = ["0" if token.lower() in ("general", "@") else token for token in tokens]
    if tokens in ([], ["0"], ["#"]):
        return plain_number
    is_code = {"0", "#"} & set(tokens) and not set(tokens) & set(".,%?/Ee")
    if is_code:
        return functools.partial(_padded, tokens)
    fixed = re.fullmatch(r"0\.(0+)", "".join(tokens))
    return functools.partial(_styled, len(fixed[1]) if fixed else 0)


def text_format(code: str | None) -> tuple[str, str]:
    """What a format such as `"K-"@` shows before and after a text."""
    tokens = _TOKEN.findall((code or "")[:255])
    while ";" in tokens:
        tokens = tokens[tokens.index(";") + 1 :]
    if "@" not in tokens:
        return "", ""
    shown = [token[1:] if token[0] == "\\" else token.strip('"') for token in tokens]
    shown = [text if token[0] not in "_*[" else "" for token, text in zip(tokens, shown, strict=True)]
    at = tokens.index("@")
    return "".join(shown[:at]), "".join(shown[at + 1 :])


def _by_condition(sections: list[list[str]], number: float) -> Shown:
    """By the first section that fits. Phone numbers and postal codes have such formats."""
    for tokens in sections:
        condition = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
        if condition is None or _COMPARISONS[condition[1]](number, float(condition[2])):
            return _section_format(tokens)(number)
    return plain_number(number)


def _styled(decimals: int, number: float) -> Shown:
    """Thousands, per cent and rounding are not applied. Zeros are, since 1.1 and 1.10 may be two labels."""
    text, value = plain_number(number)
    if isinstance(value, float) and float(padded := f"{number:.{decimals}f}") == number:
        text = padded
    if isinstance(value, int):
        return text, StyledInt(value)
    return text, StyledFloat(value) if isinstance(value, float) else value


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


def _date(from_1904: bool, written_as: str | int, days: float) -> Shown:
    if not 0 <= days < 2_900_000:
        return plain_number(days)
    # Excel counts a 29 February 1900 that never was.
    epoch = "1904-01-01" if from_1904 else "1899-12-30" if days >= 60 else "1899-12-31"
    moment = datetime.fromisoformat(epoch) + timedelta(seconds=round(days * 86_400))
    text = str(moment.time() if days < 1 else moment).removesuffix(" 00:00:00")
    if from_1904 and days >= 1:
        days += _DAYS_TO_1904
    return text, DateText.of(text, days, written_as)


def iso_date(stored: str) -> Shown:
    """A date that the workbook stores as text, as strict OOXML does."""
    text = stored.replace("T", " ").removesuffix("Z").removesuffix(" 00:00:00")
    try:
        days = (datetime.fromisoformat(text) - datetime.fromisoformat("1899-12-30")) / timedelta(days=1)
    except (ValueError, TypeError):
        return text, text
    if days < 61:
        return text, text  # Workbooks cannot count so early a day rightly.
    return text, DateText.of(text, days, "yyyy-mm-dd hh:mm:ss" if " " in text else "yyyy-mm-dd")
