"""Times as they are stored and shown, such as 2026-01-05T09:01:00.000Z. These sort as text."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo


def timestamp(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def now() -> str:
    return timestamp(datetime.now(UTC))


def later(seconds: float) -> str:
    return timestamp(datetime.now(UTC) + timedelta(seconds=seconds))


def earlier(seconds: float) -> str:
    return later(-seconds)


def in_zone(time: str, zone: str | None) -> str:
    """For people, such as 5 Jan 2026, 10:01 CET."""
    local = datetime.fromisoformat(time).astimezone(ZoneInfo(zone) if zone else UTC)
    name = local.tzname() or ""
    return f"{local.day} {local:%b %Y, %H:%M} {name if name.isalpha() else f'UTC{name}'}"
