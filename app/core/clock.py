"""Times as they are stored and shown, such as 2026-01-05T09:01:00.000Z. These sort as text."""

from datetime import UTC, datetime, timedelta


def timestamp(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def now() -> str:
    return timestamp(datetime.now(UTC))


def later(seconds: float) -> str:
    return timestamp(datetime.now(UTC) + timedelta(seconds=seconds))


def earlier(seconds: float) -> str:
    return later(-seconds)
