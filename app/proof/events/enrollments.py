"""Events about enrollments: making them, looking at them, and what happens afterwards."""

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
        return f"Enrolled {self.participant} as {self.number}."


class EnrollmentOutside(NewEnrollment):
    name = "enrollment.outside"
    assigned_at: str

    @property
    def is_outside(self) -> bool:
        return True

    def sentence(self) -> str:
        return f"Recorded {self.participant} as {self.number}, assigned OUTSIDE the service."


class EnrollmentRecovered(NewEnrollment):
    name = "enrollment.recovered"
    receipt: str
    outside: bool
    period: str | None = ""  # null where the backup lacks the period
    superseded: bool = False  # The participant has been given another assignment since.
    given_as: str | None = None  # the receipt's number, where someone else has that one now

    @property
    def export_format(self) -> int:
        return 2 if self.period != "" or self.superseded or self.given_as else 1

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

    def sentence(self) -> str:
        said = f"Recorded a correction to {self.number} ({self.kind})"
        if new_value := self.new_participant or self.new_stratum or self.duplicate_of:
            return f"{said}: {in_words(new_value)}."
        return f"{said}."


class ParticipantUnblinded(AboutEnrollment):
    name = "participant.unblinded"

    def sentence(self) -> str:
        return f"UNBLINDED {self.participant} ({self.number})."


class KitReplaced(AboutEnrollment):
    name = "kit.replaced"

    def sentence(self) -> str:
        return f"Replaced the kit of {self.participant} ({self.number})."


class KitRecovered(AboutEnrollment):
    name = "kit.recovered"
    receipt: str

    def sentence(self) -> str:
        return f"Took a later kit of {self.participant} ({self.number}) back in from a receipt."
