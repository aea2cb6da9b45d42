"""What a trial's log says that its rows should be."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from app.audit.reader import Entry
from app.core.text import fold
from app.design.design import Stratum
from app.proof.events import Event
from app.trials.trial import State

STATES = {
    Event.TRIAL_SEALED: State.OPEN,
    Event.TRIAL_PAUSED: State.PAUSED,
    Event.TRIAL_RESUMED: State.OPEN,
    Event.TRIAL_CLOSED: State.CLOSED,
    Event.TRIAL_RELEASED: State.RELEASED,
}
ENROLLING = (Event.ENROLLMENT_ASSIGNED, Event.ENROLLMENT_OUTSIDE, Event.ENROLLMENT_RECOVERED)


@dataclass
class Numbering:
    given: int = 0
    highest: int = 0
    recovered: bool = False


class ExpectedState:
    def __init__(self, entries: Iterable[Entry]) -> None:
        self.state = State.DRAFT
        self.events: Counter[str] = Counter()
        self.inactive_sites: set[str] = set()
        self.approvers: list[str] = []
        self.caps: list[dict[str, Any]] | None = None
        self.numbering: dict[str, Numbering] = {}
        self.corrections: dict[int, str] = {}
        self.aliases: dict[str, str] = {}
        self.unblindings: dict[int, str] = {}
        self.kits = 0
        self.shipped_to: dict[str, str] = {}
        self.webhooks: dict[str, str] = {}
        self.connected_at: str | None = None
        self._cells: Counter[tuple[str, tuple[tuple[str, str], ...], bool]] = Counter()
        for entry in entries:
            event = entry["event"]
            self.events[event] += 1
            if event in ENROLLING:
                self._enrolled(event, entry["data"])
            else:
                for follow in (self._running, self._afterwards, self._supply, self._integrations):
                    follow(event, entry["data"], entry)

    def cells(self, *, with_outside: bool) -> Iterator[tuple[str, Stratum, int]]:
        """How many were enrolled with each site and stratum."""
        for (site, levels, outside), count in self._cells.items():
            if with_outside or not outside:
                yield site, dict(levels), count

    def _enrolled(self, event: str, data: dict[str, Any]) -> None:
        outside = event == Event.ENROLLMENT_OUTSIDE or bool(data.get("outside"))
        self._cells[data["site"], tuple(data["stratum"].items()), outside] += 1
        numbering = self.numbering.setdefault(
            f"{'outside' if outside else 'site'}/{data['site']}", Numbering()
        )
        numbering.given += 1
        numbering.highest = max(numbering.highest, int(re.findall(r"\d+", data["number"])[-1]))
        numbering.recovered |= event == Event.ENROLLMENT_RECOVERED

    def _running(self, event: Event, data: dict[str, Any], entry: Entry) -> None:
        self.state = STATES.get(event, self.state)
        match event:
            case Event.SITE_DEACTIVATED:
                self.inactive_sites.add(data["site"])
            case Event.SITE_REACTIVATED:
                self.inactive_sites.discard(data["site"])
            case Event.RELEASE_APPROVED:
                self.approvers.append(entry["actor"]["name"])
            case Event.CAPS_CHANGED:
                self.caps = data["caps"]

    def _afterwards(self, event: Event, data: dict[str, Any], entry: Entry) -> None:
        match event:
            case Event.ENROLLMENT_CORRECTED | Event.KIT_REPLACED:
                self.corrections[entry["seq"]] = data["number"]
                if (key := fold(data.get("new_participant", data["participant"]))) != fold(
                    data["participant"]
                ):
                    self.aliases[key] = data["number"]
            case Event.PARTICIPANT_UNBLINDED:
                self.unblindings[entry["seq"]] = data["number"]

    def _supply(self, event: Event, data: dict[str, Any], entry: Entry) -> None:
        match event:
            case Event.KITS_ADDED:
                self.kits += data["count"]
            case Event.KITS_SHIPPED:
                codes = entry.get("text", "").split(" ")
                if "text" in entry and len(codes) == data["count"]:
                    self.shipped_to |= dict.fromkeys(codes, data["site"])
                else:
                    # The note is redacted, or its codes hold spaces: any kit may have moved.
                    self.shipped_to.clear()

    def _integrations(self, event: Event, data: dict[str, Any], entry: Entry) -> None:
        match event:
            case Event.WEBHOOK_ADDED | Event.WEBHOOK_RESENT:
                self.webhooks[data["webhook"]] = "active"
            case Event.WEBHOOK_DISABLED:
                self.webhooks[data["webhook"]] = "disabled"
            case Event.WEBHOOK_REMOVED:
                self.webhooks.pop(data["webhook"], None)
            case Event.REDCAP_CONNECTED:
                self.connected_at = entry["time"]
            case Event.REDCAP_DISCONNECTED:
                self.connected_at = None
