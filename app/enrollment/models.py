"""What an enrollment call carries, and what each role gets back."""

from pydantic import BaseModel, ConfigDict, Field

from app.core.names import MAIN
from app.core.permissions import Permit
from app.core.validation import Count, Flag, Line40, Line100, Model, omitted
from app.design.elements import Arm, Mode, Stratum
from app.design.options import MAX_EPISODES
from app.enrollment.stored import Enrollment
from app.proof.signing import Signer
from app.trials.trial import Trial

Levels = dict[str, str | bool | int | float | None]


class Participant(Model):
    participant: Line100 = Field(description="A study id, never a name. Enrolling it again is a repeat.")
    site: Line100
    stratum: Levels | None = Field(
        None, description="For each factor, a level, or a number where it has `cuts`."
    )
    randomization: Line40 = Field(MAIN, description="In a trial that has several.")
    episode: Count = Field(1, le=MAX_EPISODES, description="Where one person may be randomized afresh.")


class EnrollmentRequest(Participant):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"participant": "P-001", "site": "AAA", "stratum": {"risk": "high"}}]}
    )

    eligibility: dict[str, Flag] | None = Field(None, description="True for each of the trial's criteria.")
    excluded_arms: list[Line100] | None = Field(
        None, max_length=1000, description="Optional arms that this participant cannot be given."
    )
    same_as: Line100 | None = Field(
        None, description="For a twin or a cluster's member: the id whose arm to give."
    )
    on_behalf_of: Line100 | None = Field(None, description="The EDC's own user, logged as claimed.")


class ArmView(BaseModel):
    code: str
    name: str


class Assignment(BaseModel):
    participant: str = Field(examples=["P-001"])
    site: str = Field(examples=["AAA"])
    stratum: Stratum = Field(examples=[{"risk": "high"}])
    number: str = Field(examples=["AAA01"])
    code: str = Field(examples=["AAA01T"], description="It holds the arm only for those who are shown that.")
    arm: ArmView | None = Field(description="Null for site staff in a blinded trial.")
    mode: Mode
    enrolled_at: str = Field(examples=["2026-01-05T09:06:00.000Z"])
    receipt: str = Field(description="A signed note. Keep it: it proves this enrollment, and shows no arm.")
    randomization: str | None = omitted("In a trial that has several.")
    episode: int | None = omitted("Where one person may be randomized afresh.")
    arms_offered: list[str] | None = omitted(
        "Where arms are optional, the codes of those that it was drawn among."
    )
    same_as: str | None = omitted("The participant whose arm it was given.")
    kit: str | None = omitted("In a trial with kits, the one to give.")
    outside: bool | None = omitted("True for an assignment made outside the service, which nothing proves.")
    superseded: bool | None = omitted("True if a restore lost it, and the participant was enrolled again.")
    given_as: str | None = omitted(
        "The number that it was given, if a restore gave that to someone else too."
    )
    notice: str | None = omitted("In the repeat of a blinded outside assignment: that nothing was stored.")


class Earlier(BaseModel):
    """The enrollment that a call would repeat."""

    enrolled_at: str
    enrolled_by: str | None = Field(description="Null where a restore lost that.")
    marks: list[str] = Field(description="In words, such as: withdrawn.")


class Checked(BaseModel):
    """The call would be accepted as things stand. Nothing was opened or reserved."""

    participant: str
    site: str
    stratum: Stratum
    mode: Mode
    already_enrolled: bool
    earlier: Earlier | None = omitted("Where they are enrolled already.")
    arms_offered: list[str] | None = omitted("Where arms are optional, the codes of those on offer.")


def arm_view(arm: Arm) -> ArmView:
    return ArmView(code=arm.code, name=arm.label)


def assignment(signer: Signer, trial: Trial, permit: Permit, enrollment: Enrollment) -> Assignment:
    """Hand this out only after the commit. Ed25519 is deterministic, so a repeat has the same receipt."""
    record = enrollment.record
    terms = record.terms
    shows_arm = record.shows_arm(trial, permit)
    return Assignment(
        participant=enrollment.participant,
        site=record.site,
        stratum=record.stratum,
        number=enrollment.number,
        code=enrollment.shown_code(trial, shows_arm=shows_arm),
        arm=arm_view(record.arm(trial)) if shows_arm and record.outcome.arm else None,
        mode=trial.design.mode,
        enrolled_at=record.enrolled_at,
        receipt=signer.sign(enrollment.receipt(trial).text),
        randomization=terms.randomization if terms.is_one_of_several else None,
        episode=terms.episode,
        arms_offered=terms.arms_drawn_among,
        same_as=terms.same_as.participant if terms.same_as else None,
        kit=record.outcome.kit,
        outside=record.is_outside or None,
        superseded=enrollment.superseded or None,
        given_as=enrollment.given_as,
    )
