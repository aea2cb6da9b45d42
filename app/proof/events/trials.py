"""Events in a trial's life, from its draft to its release."""

from typing import Any, Literal

from app.core.names import MAIN
from app.core.text import in_words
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
    period: str = ""  # left out in the period that `trial.sealed` began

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
    randomization: str = MAIN

    def sentence(self) -> str:
        return "Extended lists."


class CapsChanged(Event):
    name = "caps.changed"
    caps: list[dict[str, Any]]
    randomization: str = MAIN

    def sentence(self) -> str:
        return "Changed the caps."


class SiteAdded(Event):
    name = "site.added"
    site: str
    levels: dict[str, str] | None = None

    @property
    def export_format(self) -> int:
        return 2 if self.levels else 1

    def sentence(self) -> str:
        return f"Added the site {self.site}."


class SiteArmsSet(Event):
    name = "site.arms_set"
    site: str
    unavailable_arms: list[str]

    def sentence(self) -> str:
        return f"Set the arms that {self.site} does not offer: {in_words(self.unavailable_arms) or 'none'}."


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
    randomization: str = MAIN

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


class TrialDiscarded(Event):
    name = "trial.discarded"

    def sentence(self) -> str:
        return "Discarded the draft."


class TrialAmended(Event):
    name = "trial.amended"
    # Each has its `field`, and unless that is secret, its `old` and `new` value.
    changes: list[dict[str, Any]]
    new_period: bool
    randomization: str = MAIN

    def sentence(self) -> str:
        sentences = ["Amended the design." if self.changes else "Asked for new lists of the same design."]
        sentences += map(change_in_words, self.changes)
        if self.new_period:
            sentences.append("The lists are retired.")
        return " ".join(sentences)


def change_in_words(change: dict[str, Any]) -> str:
    what = change["field"]
    if "old" not in change:
        return f"Changed {what}."
    old = in_words(change["old"])
    new = in_words(change["new"])
    if change["old"] is None:
        return f"Added {what}: {new}." if new else f"Added {what}."
    if change["new"] is None:
        return f"Removed {what}."
    return f"Changed {what} from {old or 'nothing'} to {new or 'nothing'}."


class TrialReopened(Event):
    name = "trial.reopened"

    @property
    def export_format(self) -> int:
        return 2

    def sentence(self) -> str:
        return "Reopened the closed trial, as paused."


Cause = Literal["sealing", "amendment", "leak", "recovery", "reopening"]


class PeriodSealed(Event):
    """The start of any period but the one that `trial.sealed` begins."""

    name = "period.sealed"
    period: str
    cause: Cause
    design: str  # the commitment to the period's design and seed
    blinding: str
    stratify_by_site: bool
    allocation: str
    randomization: str = MAIN
    after: str | None = None  # the randomization in which a participant must have been assigned

    @property
    def export_format(self) -> int:
        return 2

    def sentence(self) -> str:
        return f"Sealed the period {self.period} of {self.randomization}, with a fresh seed ({self.cause})."
