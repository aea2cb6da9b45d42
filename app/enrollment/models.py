"""What an enrollment call carries, and what each role gets back."""

from pydantic import BaseModel, ConfigDict, Field

from app.core.permissions import Permit, Sight
from app.core.validation import Flag, Line100, Model, omitted
from app.design.design import Mode, Stratum
from app.enrollment.records import Enrollment, Record
from app.proof.signing import Signer
from app.trials.trial import Trial

Levels = dict[str, str | bool | int | float | None]


class Participant(Model):
    participant: Line100 = Field(description="A study id, never a name. Enrolling it again is a repeat.")
    site: Line100
    stratum: Levels | None = Field(None, description="One level for each of the trial's factors.")


class EnrollmentRequest(Participant):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"participant": "P-001", "site": "AAA", "stratum": {"risk": "high"}}]}
    )

    eligibility: dict[str, Flag] | None = Field(None, description="True for each of the trial's criteria.")
    on_behalf_of: Line100 | None = Field(None, description="The EDC's own user, logged as claimed.")


class ArmView(BaseModel):
    code: str
    name: str


class Assignment(BaseModel):
    participant: str = Field(examples=["P-001"])
    site: str = Field(examples=["AAA"])
    stratum: Stratum = Field(examples=[{"risk": "high"}])
    number: str = Field(examples=["AAA01"])
    code: str = Field(examples=["AAA01T"], description="In a blinded trial it does not hold the arm.")
    arm: ArmView | None = Field(description="Null for site staff in a blinded trial.")
    mode: Mode
    enrolled_at: str = Field(examples=["2026-01-05T09:06:00.000Z"])
    receipt: str = Field(description="A signed note. Keep it: it proves this enrollment, and shows no arm.")
    kit: str | None = omitted("In a trial with kits, the one to give.")
    outside: bool | None = omitted("True for an assignment made outside the service, which nothing proves.")
    superseded: bool | None = omitted("True if a restore lost it, and the participant was enrolled again.")
    given_as: str | None = omitted(
        "The number that it was given, if a restore gave that to someone else too."
    )


class Checked(BaseModel):
    """The call would be accepted as things stand. Nothing was opened or reserved."""

    participant: str
    site: str
    stratum: Stratum
    mode: Mode
    already_enrolled: bool


def arm_view(trial: Trial, record: Record) -> ArmView:
    arm = record.arm(trial)
    return ArmView(code=arm.code, name=arm.label)


def assignment(signer: Signer, trial: Trial, permit: Permit, enrollment: Enrollment) -> Assignment:
    """Hand this out only after the commit. Ed25519 is deterministic, so a repeat has the same receipt."""
    record = enrollment.record
    shows_arm = record.outcome.arm and trial.shows(Sight.ARMS, permit)
    return Assignment(
        participant=enrollment.participant,
        site=record.site,
        stratum=record.stratum,
        number=enrollment.number,
        code=enrollment.code(trial),
        arm=arm_view(trial, record) if shows_arm else None,
        mode=trial.design.mode,
        enrolled_at=record.enrolled_at,
        receipt=signer.sign(enrollment.receipt(trial).text),
        kit=record.outcome.kit,
        outside=record.is_outside or None,
        superseded=enrollment.superseded or None,
        given_as=enrollment.given_as,
    )
