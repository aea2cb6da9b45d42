"""What is printed on a kit besides its code: the lot and the expiry date."""

import calendar
import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from app.core.text import listed, quoted
from app.core.validation import InvalidField, Line40
from app.kits.kit import MAX_CODE, Kit
from app.trials.trial import Trial

LOT = re.compile(rf"[!-~][ -~]{{0,{MAX_CODE - 1}}}")
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]

_YEAR = r"(?P<year>2\d{3})"
_DATES = (
    rf"{_YEAR}(?P<sign>[-/.])(?P<month>\d\d?)(?:(?P=sign)(?P<day>\d\d?)(?:[ t][\d:.]+z?)?)?",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}",
    rf"(?P<month>\d\d?)[-/.]{_YEAR}",
    rf"(?:(?P<day>\d\d?)[-/. ]*)?(?P<month>[a-z]{{3,9}})[-/., ]*{_YEAR}",
    rf"(?P<month>[a-z]{{3,9}})\.? (?P<day>\d\d?),? {_YEAR}",
)
_EITHER_ORDER = re.compile(rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}")


def _lot(text: str) -> str:
    if not LOT.fullmatch(text):
        raise InvalidField("must have only ASCII letters, digits and signs", code="wrong_format")
    return text


def _iso_only(value: object) -> object:
    """A number would be read as seconds since 1970."""
    if not isinstance(value, date) and not (
        isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)
    ):
        raise InvalidField("must be a date such as 2027-12-31", code="wrong_format")
    return value


Lot = Annotated[Line40, AfterValidator(_lot)]
Day = Annotated[date, BeforeValidator(_iso_only)]


def read_expiry(text: str) -> date | None:
    """A date as packers write it. A month stands for its last day. None if it is no date, or could be two."""
    text = text.strip().lower()
    try:
        if found := _EITHER_ORDER.fullmatch(text):
            month, day = sorted([int(found["first"]), int(found["second"])])
            return date(int(found["year"]), month, day) if day > 12 or day == month else None
        for pattern in _DATES:
            if found := re.fullmatch(pattern, text):
                parts = found.groupdict()
                year = int(parts["year"])
                month = (
                    int(parts["month"]) if parts["month"].isdigit() else MONTHS.index(parts["month"][:3]) + 1
                )
                return date(year, month, int(parts.get("day") or calendar.monthrange(year, month)[1]))
    except ValueError:
        pass
    return None


def label_warnings(trial: Trial, kits: Iterable[Kit]) -> list[str]:
    """Where a lot or a date is on the labels of some arms only."""
    labels = {(kit.arm, kit.lot, kit.expires) for kit in kits}
    warnings = []
    for name, part in trial.design.parts.items():
        own = [label for label in labels if label[0] in part.arms_by_code]
        every_arm = {arm for arm, _, _ in own}
        for what, at in (("lots", 1), ("expiry dates", 2)):
            arms_with: dict[str, set[str]] = defaultdict(set)
            for label in own:
                arms_with[label[at]].add(label[0])
            if telling := sorted(
                quoted(value) if value else "none" for value, arms in arms_with.items() if arms != every_arm
            ):
                where = f" in {name}" if trial.design.randomizations else ""
                warnings.append(
                    f"Not every arm{where} has kits with these {what}: {listed(telling)}. "
                    "They are on the label, so staff could tell which kits share an arm. "
                    "Give all arms the same ones."
                )
    return warnings
