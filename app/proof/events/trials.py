"""Events in a trial's life, from its draft to its release."""

from typing import Any

from app.proof.events.base import Event


class TrialCreated(Event):
    name = "trial.created"
    trial: str
    mode: str
    rehearses: str | None = None  # the trial that this one is a test copy of

    def sentence(self) -> str:
        return f"Created the draft of {self.trial}."


class TrialEdited(Event):
    name = "trial.edited"

    def sentence(self) -> str:
        return "Changed the draft."


class ListUploaded(Event):
    name = "list.uploaded"

    def sentence(self) -> str:
        return "Uploaded a list to the draft."


class TrialSealed(Event):
    name = "trial.sealed"
    design: str  # the commitment to the design and the seed
    mode: str
    blinding: str
    stratify_by_site: bool
    allocation: str

    def sentence(self) -> str:
        return f"Sealed the trial ({self.mode}, {self.blinding})."


class ListSealed(Event):
    name = "list.sealed"
    list: str
    site: str | None
    stratum: dict[str, str]
    head: str  # the first link of the segment's envelope chain
    generation: int = 0

    def sentence(self) -> str:
        return f"Sealed a segment of the list {self.list}."


class ListRetired(Event):
    name = "list.retired"
    list: str

    def sentence(self) -> str:
        return f"Retired the list {self.list}."


class TrialPaused(Event):
    name = "trial.paused"

    def sentence(self) -> str:
        return "Paused the trial."


class TrialResumed(Event):
    name = "trial.resumed"

    def sentence(self) -> str:
        return "Resumed the trial."


class TrialClosed(Event):
    name = "trial.closed"

    def sentence(self) -> str:
        return "Closed the trial."


class TrialExtended(Event):
    """The number of slots is left out, since people choose multiples of the block size."""

    name = "trial.extended"

    def sentence(self) -> str:
        return "Extended lists."


class CapsChanged(Event):
    name = "caps.changed"
    caps: list[dict[str, Any]]

    def sentence(self) -> str:
        return "Changed the caps."


class SiteAdded(Event):
    name = "site.added"
    site: str

    def sentence(self) -> str:
        return f"Added the site {self.site}."


class SiteDeactivated(Event):
    name = "site.deactivated"
    site: str

    def sentence(self) -> str:
        return f"Deactivated the site {self.site}."


class SiteReactivated(Event):
    name = "site.reactivated"
    site: str

    def sentence(self) -> str:
        return f"Reactivated the site {self.site}."


class LevelAdded(Event):
    name = "level.added"
    factor: str
    level: str

    def sentence(self) -> str:
        return f"Added the level {self.level} to {self.factor}."


class ReleaseApproved(Event):
    name = "release.approved"
    database_locked: bool

    def sentence(self) -> str:
        return "Approved the release, with the study database locked."


class TrialReleased(Event):
    name = "trial.released"

    def sentence(self) -> str:
        return "Released the trial."


class ReleaseExported(Event):
    name = "release.exported"

    def sentence(self) -> str:
        return "Downloaded the release."
