"""What a trial's log says that its rows should be."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.audit.reader import Entry
from app.core.names import MAIN
from app.proof.events import event_of
from app.proof.events.base import Event
from app.proof.events.enrollments import (
    EnrollmentAssigned,
    EnrollmentCorrected,
    EnrollmentRecovered,
    KitRecovered,
    KitReplaced,
    KitsDispensed,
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
from app.proof.events.kits import (
    ExpirySet,
    KitsAdded,
    KitsMarked,
    KitsOrdered,
    KitsReceived,
    KitsRecovered,
    KitsReturned,
    KitsShipped,
    KitUnblinded,
)
from app.proof.events.trials import (
    CapsChanged,
    PeriodSealed,
    ReleaseApproved,
    SiteDeactivated,
    SiteReactivated,
    TrialAmended,
    TrialClosed,
    TrialDiscarded,
    TrialExtended,
    TrialPaused,
    TrialReleased,
    TrialReopened,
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
    TrialReopened: State.PAUSED,
    TrialDiscarded: State.DISCARDED,
}


class Cell(NamedTuple):
    site: str
    levels: tuple[tuple[str, str], ...]
    randomization: str
    offered: tuple[str, ...]
    period: str | None  # in whose minimization it counts, if any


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
        self.caps: dict[str, list[dict[str, Any]]] = {}
        self.numbering: dict[str, Numbering] = {}
        self.corrections: dict[int, str] = {}
        self.unblindings: dict[int, str] = {}
        self.amendments: list[int] = []
        self.files = 0
        self.kits = 0
        # The last period that each randomization sealed, and whether the main one's lists are imported.
        self._periods = {MAIN: ""}
        self._is_imported = False
        self.shipped_to: dict[str, str] = {}
        self.orders: dict[str, str | None] = {}  # when each was received
        # The entries that must have a row in `kit_moves`, and in `kit_index`.
        self.kit_moves: set[int] = set()
        self.kit_mentions: set[int] = set()
        self.webhooks: dict[str, str] = {}
        self.connected_at: dict[str, str] = {}  # by randomization
        self.cells: Counter[Cell] = Counter()
        for entry in entries:
            if event := event_of(entry):
                self._follow(event, entry)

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
                self.caps[event.randomization] = event.caps
            case EnrollmentCorrected():
                self.corrections[entry["seq"]] = event.number
                if event.kind == "kit_given":
                    self.kit_mentions.add(entry["seq"])
            case TrialSealed():
                self._is_imported = event.allocation == "imported"
                if self._is_imported:
                    self.files += 1
            case PeriodSealed():
                self._periods[event.randomization] = event.period
                if event.randomization == MAIN:
                    self._is_imported = event.allocation == "imported"
            case TrialExtended() if self._is_imported and event.randomization == MAIN:
                self.files += 1
            case TrialAmended():
                self.amendments.append(entry["seq"])
            case KitReplaced() | KitRecovered() | KitsDispensed():
                self.corrections[entry["seq"]] = event.number
            case ParticipantUnblinded():
                self.unblindings[entry["seq"]] = event.number
            case KitsAdded() | KitsRecovered():
                self.kits += event.count
            case KitUnblinded():
                self.unblindings[entry["seq"]] = ""
                self.kit_mentions.add(entry["seq"])
            case KitsOrdered():
                self.orders[event.order] = None
                self.kit_moves.add(entry["seq"])
            case KitsReceived():
                self.orders[event.order] = entry["time"]
                if event.count:
                    self.kit_moves.add(entry["seq"])
            case KitsReturned() | ExpirySet() | KitsMarked(status="quarantined" | "available"):
                self.kit_moves.add(entry["seq"])
            case KitsShipped():
                self._shipped(event, entry.get("text"))
            case WebhookAdded() | WebhookResent():
                self.webhooks[event.webhook] = "active"
            case WebhookDisabled():
                self.webhooks[event.webhook] = "disabled"
            case WebhookRemoved():
                self.webhooks.pop(event.webhook, None)
            case RedcapConnected():
                self.connected_at[event.randomization] = entry["time"]
            case RedcapDisconnected():
                self.connected_at.pop(event.randomization, None)

    def _enrolled(self, event: NewEnrollment) -> None:
        is_recovered = isinstance(event, EnrollmentRecovered)
        period = self._periods[event.randomization] if isinstance(event, EnrollmentAssigned) else None
        if isinstance(event, EnrollmentRecovered) and event.opened_an_envelope:
            period = event.period
        if not (isinstance(event, EnrollmentRecovered) and event.superseded):
            levels = tuple(event.stratum.items())
            self.cells[
                Cell(event.site, levels, event.randomization, tuple(event.arms_offered or ()), period)
            ] += 1
        series = "outside" if event.is_outside else "site"
        numbering = self.numbering.setdefault(f"{series}/{event.site}", Numbering())
        numbering.given += 1
        number = (event.given_as if isinstance(event, EnrollmentRecovered) else None) or event.number
        numbering.highest = max(numbering.highest, int(re.findall(r"\d+", number)[-1]))
        numbering.recovered = numbering.recovered or is_recovered

    def _shipped(self, event: KitsShipped, note: str | None) -> None:
        codes = note.split(" ") if note is not None else []
        if len(codes) == event.count:
            self.shipped_to |= dict.fromkeys(codes, event.site)
        else:
            # The note is redacted, or its codes hold spaces: any kit may have moved.
            self.shipped_to.clear()
