"""Narrows a log down for a person."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Annotated, Any

from fastapi import Query

from app.refusals import InvalidRequest
from app.storage.transaction import timestamp
from app.text import fold

Entry = dict[str, Any]

Participant = Annotated[str | None, Query(max_length=300, description="Only this participant's entries.")]
Actor = Annotated[str | None, Query(max_length=300, description="Only this principal's, or this EDC user's.")]
Since = Annotated[str | None, Query(description="From this ISO date or time. UTC unless it says otherwise.")]
Until = Annotated[str | None, Query(description="Up to and including this ISO date or time.")]


def _moment(name: str, text: str, on_the_day: time) -> str:
    try:
        if len(text) <= len("2026-01-05"):
            moment = datetime.combine(date.fromisoformat(text), on_the_day)
        else:
            moment = datetime.fromisoformat(text)
        return timestamp(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    except (ValueError, OverflowError):
        raise InvalidRequest(f"`{name}` must read like 2026-01-05 or 2026-01-05T09:30:00Z.") from None


@dataclass(frozen=True)
class Filters:
    participant: str = ""
    actor: str = ""
    since: str = ""
    until: str = ""

    @classmethod
    def parse(
        cls, participant: str | None, actor: str | None, since: str | None, until: str | None
    ) -> "Filters":
        return cls(
            fold(participant or ""),
            fold(actor or ""),
            _moment("since", since, time.min) if since else "",
            _moment("until", until, time.max) if until else "",
        )

    @property
    def used(self) -> list[str]:
        return [name for name, value in vars(self).items() if value]

    def apply(self, read: Callable[[], Iterable[Entry]]) -> Iterator[Entry]:
        """A participant's entries are found by number, so those from before a corrected id count too."""
        numbers = (
            {entry["data"]["number"] for entry in read() if self._names(entry)} if self.participant else set()
        )
        for entry in read():
            data, actor = entry["data"], entry["actor"]
            if self.participant and numbers.isdisjoint([data.get("number"), *data.get("numbers", [])]):
                continue
            if self.actor and self.actor not in (fold(actor["name"]), fold(actor.get("on_behalf_of", ""))):
                continue
            if self.since <= entry["time"] <= (self.until or entry["time"]):
                yield entry

    def _names(self, entry: Entry) -> bool:
        return any(
            fold(entry["data"].get(key, "")) == self.participant for key in ("participant", "new_participant")
        )
