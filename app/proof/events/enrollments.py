"""Events about enrollments: making them, looking at them, and what happens afterwards."""

from app.core.names import MAIN
from app.core.text import in_words
from app.proof.events.base import Event, Reading


class AboutEnrollment(Event):
    participant: str
    number: str
    site: str


class NewEnrollment(AboutEnrollment):
    """An event that takes a participant's id and a number for good."""

    stratum: dict[str, str]
    outcome: str  # the commitment to the arm, the code and the kit
    randomization: str = MAIN
    episode: int = 1
    # Where arms are optional: those that it was drawn among, and those that the call left out.
    arms_offered: list[str] | None = None
    excluded_arms: list[str] | None = None

    @property
    def export_format(self) -> int:
        return 2 if self.randomization != MAIN or self.episode != 1 or self.arms_offered else 1

    @property
    def particulars(self) -> str:
        """What tells it from a plain enrollment, to follow its number in a sentence."""
        parts = [f"in {self.randomization}"] if self.randomization != MAIN else []
        parts += [f"episode {self.episode}"] if self.episode != 1 else []
        parts += [f"on offer: {in_words(self.arms_offered)}"] if self.arms_offered else []
        return f" ({'; '.join(parts)})" if parts else ""

    @property
    def is_outside(self) -> bool:
        """Whether the assignment was made without the service, and so with no envelope."""
        return False


class EnrollmentAssigned(NewEnrollment):
    name = "enrollment.assigned"
    list: str
    envelope: str  # the hash of the envelope that was opened
    next: str  # the link that follows it in the list's chain

    def sentence(self) -> str:
        return f"Enrolled {self.participant} as {self.number}{self.particulars}."


class EnrollmentJoined(NewEnrollment):
    """A twin or a cluster's member, who gets another's arm and no envelope."""

    name = "enrollment.joined"
    same_as: str  # that other's number

    @property
    def export_format(self) -> int:
        return 2

    def sentence(self) -> str:
        return (
            f"Enrolled {self.participant} as {self.number}{self.particulars}, with the arm of {self.same_as}."
        )


class EnrollmentOutside(NewEnrollment):
    name = "enrollment.outside"
    assigned_at: str

    @property
    def is_outside(self) -> bool:
        return True

    def sentence(self) -> str:
        return (
            f"Recorded {self.participant} as {self.number}{self.particulars}, assigned OUTSIDE the service."
        )


class EnrollmentRecovered(NewEnrollment):
    name = "enrollment.recovered"
    receipt: str
    outside: bool
    period: str | None = ""  # null where the backup lacks the period
    superseded: bool = False  # The participant has been given another assignment since.
    given_as: str | None = None  # the receipt's number, where someone else has that one now
    same_as: str | None = None  # for a group's member, the number of the one whose arm it was given
    times_freed: int = 0  # how often its id had been freed when it was made

    @property
    def export_format(self) -> int:
        is_new_kind = (
            self.times_freed or self.period != "" or self.superseded or self.given_as or self.same_as
        )
        return 2 if is_new_kind else super().export_format

    @property
    def opened_an_envelope(self) -> bool:
        return not (self.outside or self.same_as)

    @property
    def is_outside(self) -> bool:
        return self.outside

    def sentence(self) -> str:
        said = f"Took {self.participant} ({self.number}) back in from a receipt."
        return f"{said} A later assignment supersedes it." if self.superseded else said


class EnrollmentRepeated(Reading, AboutEnrollment):
    name = "enrollment.repeated"

    def sentence(self) -> str:
        return self.with_disclosure(
            f"Repeated the enrollment of {self.participant}, and got the same answer."
        )


class EnrollmentViewed(Reading, AboutEnrollment):
    name = "enrollment.viewed"

    def sentence(self) -> str:
        return self.with_disclosure(f"Looked up {self.participant} ({self.number}).")


class EnrollmentsListed(Reading):
    name = "enrollments.listed"
    numbers: list[str]

    def sentence(self) -> str:
        return self.with_disclosure(f"Listed these enrollments: {in_words(self.numbers)}.")


class EnrollmentsExported(Reading):
    name = "enrollments.exported"
    format: str

    def sentence(self) -> str:
        return self.with_disclosure(f"Exported the enrollments as {self.format}.")


class BalanceViewed(Reading):
    name = "balance.viewed"

    def sentence(self) -> str:
        return self.with_disclosure("Read the balance report.")


class EnrollmentCorrected(AboutEnrollment):
    name = "enrollment.corrected"
    kind: str
    new_stratum: dict[str, str] | None = None
    new_participant: str | None = None
    duplicate_of: str | None = None
    new_site: str | None = None
    freed_id: str | None = None
    joins: bool = False  # whether the new id's own assignments are this person's too

    @property
    def export_format(self) -> int:
        return 2 if self.freed_id or self.joins else 1

    def sentence(self) -> str:
        said = f"Recorded a correction to {self.number} ({self.kind})"
        if (
            new_value := self.new_participant
            or self.new_stratum
            or self.duplicate_of
            or self.new_site
            or self.freed_id
        ):
            return f"{said}: {in_words(new_value)}."
        return f"{said}."


class ParticipantUnblinded(AboutEnrollment):
    name = "participant.unblinded"
    corrected_id: str | None = None

    def sentence(self) -> str:
        if self.corrected_id:
            return f"UNBLINDED {self.corrected_id} ({self.number}, entered as {self.participant})."
        return f"UNBLINDED {self.participant} ({self.number})."


class KitReplaced(AboutEnrollment):
    name = "kit.replaced"

    def sentence(self) -> str:
        return f"Replaced the kit of {self.participant} ({self.number})."


class KitsDispensed(AboutEnrollment):
    name = "kit.dispensed"
    visit: str
    count: int

    @property
    def export_format(self) -> int:
        return 2

    def sentence(self) -> str:
        return f"Gave {self.participant} ({self.number}) the kits of the visit {self.visit}: {self.count}."


class KitRecovered(AboutEnrollment):
    name = "kit.recovered"
    receipt: str

    def sentence(self) -> str:
        return f"Took a later kit of {self.participant} ({self.number}) back in from a receipt."
