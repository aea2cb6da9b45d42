"""What a trial's log says that its rows should be."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from app.audit.reader import Entry
from app.core.text import fold
from app.design.design import Stratum
from app.proof.events import event_of
from app.proof.events.base import Event
from app.proof.events.enrollments import (
    EnrollmentCorrected,
    EnrollmentRecovered,
    KitReplaced,
    NewEnrollment,
    ParticipantUnblinded,
)
from app.proof.events.integrations import (
    RedcapConnected,
    RedcapDisconnected,
    WebhookAdded,
    WebhookDisabled,
    WebhookRemoved,
    WebhookResent,
)
from app.proof.events.kits import KitsAdded, KitsShipped
from app.proof.events.trials import (
    CapsChanged,
    ReleaseApproved,
    SiteDeactivated,
    SiteReactivated,
    TrialClosed,
    TrialPaused,
    TrialReleased,
    TrialResumed,
    TrialSealed,
)
from app.trials.trial import State

STATES: dict[type[Event], State] = {
    TrialSealed: State.OPEN,
    TrialPaused: State.PAUSED,
    TrialResumed: State.OPEN,
    TrialClosed: State.CLOSED,
    TrialReleased: State.RELEASED,
}


@dataclass
class Numbering:
    given: int = 0
    highest: int = 0
    recovered: bool = False


class ExpectedState:
    def __init__(self, entries: Iterable[Entry]) -> None:
        self.state = State.DRAFT
        self.events: Counter[type[Event]] = Counter()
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
            if event := event_of(entry):
                self._follow(event, entry)

    def cells(self, *, with_outside: bool) -> Iterator[tuple[str, Stratum, int]]:
        """How many were enrolled with each site and stratum."""
        for (site, levels, outside), count in self._cells.items():
            if with_outside or not outside:
                yield site, dict(levels), count

    def _follow(self, event: Event, entry: Entry) -> None:
        self.events[type(event)] += 1
        self.state = STATES.get(type(event), self.state)
        match event:
            case NewEnrollment():
                self._enrolled(event)
            case SiteDeactivated():
                self.inactive_sites.add(event.site)
            case SiteReactivated():
                self.inactive_sites.discard(event.site)
            case ReleaseApproved():
                self.approvers.append(entry["actor"]["name"])
            case CapsChanged():
                self.caps = event.caps
            case EnrollmentCorrected():
                self.corrections[entry["seq"]] = event.number
                if event.new_participant and fold(event.new_participant) != fold(event.participant):
                    self.aliases[fold(event.new_participant)] = event.number
            case KitReplaced():
                self.corrections[entry["seq"]] = event.number
            case ParticipantUnblinded():
                self.unblindings[entry["seq"]] = event.number
            case KitsAdded():
                self.kits += event.count
            case KitsShipped():
                self._shipped(event, entry.get("text"))
            case WebhookAdded() | WebhookResent():
                self.webhooks[event.webhook] = "active"
            case WebhookDisabled():
                self.webhooks[event.webhook] = "disabled"
            case WebhookRemoved():
                self.webhooks.pop(event.webhook, None)
            case RedcapConnected():
                self.connected_at = entry["time"]
            case RedcapDisconnected():
                self.connected_at = None

    def _enrolled(self, event: NewEnrollment) -> None:
        self._cells[event.site, tuple(event.stratum.items()), event.is_outside] += 1
        series = "outside" if event.is_outside else "site"
        numbering = self.numbering.setdefault(f"{series}/{event.site}", Numbering())
        numbering.given += 1
        numbering.highest = max(numbering.highest, int(re.findall(r"\d+", event.number)[-1]))
        if isinstance(event, EnrollmentRecovered):
            numbering.recovered = True

    def _shipped(self, event: KitsShipped, note: str | None) -> None:
        codes = note.split(" ") if note is not None else []
        if len(codes) == event.count:
            self.shipped_to |= dict.fromkeys(codes, event.site)
        else:
            # The note is redacted, or its codes hold spaces: any kit may have moved.
            self.shipped_to.clear()
