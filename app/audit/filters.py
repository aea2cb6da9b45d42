"""Narrows a log down for a person."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Annotated

from fastapi import Query

from app.audit.index import StepSummary
from app.audit.reader import Entry, LogReader, Sieve, StepSieve, everything, time_of
from app.core.clock import timestamp
from app.core.errors import InvalidRequest
from app.core.text import compact_json, fold, quoted
from app.proof.events import EVENTS

Participant = Annotated[str | None, Query(max_length=300, description="Only this participant's entries.")]
Actor = Annotated[str | None, Query(max_length=300, description="Only this principal's, or this EDC user's.")]
Since = Annotated[str | None, Query(description="From this ISO date or time. UTC unless it says otherwise.")]
Until = Annotated[str | None, Query(description="Up to and including this ISO date or time.")]


EventKind = Annotated[
    str | None,
    Query(max_length=100, description="Such as `enrollment.assigned`, or `enrollment` for all of those."),
]


def _moment(name: str, text: str, on_the_day: time) -> str:
    try:
        if len(text) <= len("2026-01-05"):
            moment = datetime.combine(date.fromisoformat(text), on_the_day)
        else:
            moment = datetime.fromisoformat(text)
        return timestamp(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    except (ValueError, OverflowError):
        raise InvalidRequest(f"`{name}` must read like 2026-01-05 or 2026-01-05T09:30:00Z.") from None


def event_kinds() -> list[str]:
    """Each event's name, and each first part of one."""
    return sorted({*EVENTS, *(name.partition(".")[0] for name in EVENTS)})


@dataclass(frozen=True)
class Filters:
    participant: str = ""
    actor: str = ""
    since: str = ""
    until: str = ""
    event: str = ""

    @classmethod
    def parse(
        cls,
        participant: str | None,
        actor: str | None,
        since: str | None,
        until: str | None,
        event: str | None = None,
    ) -> "Filters":
        if event and fold(event) not in event_kinds():
            raise InvalidRequest(
                f"No event is called {quoted(event)}. Their kinds are: "
                f"{', '.join(kind for kind in event_kinds() if '.' not in kind)}.",
                field="event",
            )
        return cls(
            fold(participant or ""),
            fold(actor or ""),
            _moment("since", since, time.min) if since else "",
            _moment("until", until, time.max) if until else "",
            fold(event or ""),
        )

    @property
    def used(self) -> list[str]:
        return [name for name, value in vars(self).items() if value]

    def apply(
        self, reader: LogReader, read: Callable[[Sieve, StepSieve], Iterable[Entry]]
    ) -> Iterator[Entry]:
        """A participant's entries are found by number, so those from before a corrected id count too."""
        numbers = self._numbers(reader) if self.participant else set()
        if self.participant and not numbers:
            return
        may_match = _mentioning(numbers or [self.actor]) if numbers or self.actor else everything
        named = f'"event":"{self.event}'.encode()
        is_timed = self.since or self.until

        def may_pass(line: bytes) -> bool:
            return named in line and (not is_timed or self._in_time(line)) and may_match(line)

        def may_hold(step: StepSummary) -> bool:
            wanted = (numbers, [self.actor] if self.actor else [], [self.event] if self.event else [])
            is_in_time = self.since <= step.latest and step.earliest <= (self.until or step.earliest)
            return is_in_time and all(step.has_any(words) for words in wanted if words)

        for entry in read(may_pass if self.used else everything, may_hold):
            data = entry["data"]
            actor = entry["actor"]
            if self.event not in ("", entry["event"], entry["event"].partition(".")[0]):
                continue
            if numbers and numbers.isdisjoint([data.get("number"), *data.get("numbers", [])]):
                continue
            if not self.actor or self.actor in (fold(actor["name"]), fold(actor.get("on_behalf_of", ""))):
                yield entry

    def _in_time(self, line: bytes) -> bool:
        moment = time_of(line)
        return self.since <= moment <= (self.until or moment)

    def _numbers(self, reader: LogReader) -> set[str]:
        words = [self.participant]
        entries = reader.newest_first(_mentioning(words), may_hold=lambda step: step.has_any(words))
        found = (entry["data"] for entry in entries)
        return {
            data["number"]
            for data in found
            for key in ("participant", "new_participant")
            if "number" in data and fold(data.get(key, "")) == self.participant
        }


def _mentioning(texts: Iterable[str]) -> Sieve:
    """Passes every line that could hold one of the texts. Outside ASCII, only folding can tell."""
    pattern = re.compile(b"|".join(re.escape(compact_json(fold(text))[1:-1]) for text in texts))
    return lambda line: not line.isascii() or pattern.search(line.lower()) is not None
