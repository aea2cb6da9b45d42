"""What a correction is sent with, and how one is recorded."""

from typing import Any, Self

from pydantic import Field, model_validator

from app.core.validation import Flag, InvalidField, Line40, Line100, Reasoned
from app.enrollment import history
from app.enrollment.history import Kind, StoredCorrection
from app.enrollment.models import Levels
from app.enrollment.stored import Enrollment
from app.proof.events.base import Appended
from app.proof.events.enrollments import EnrollmentCorrected
from app.trials.trial import Change

# A kind needs one of its fields, and takes no other kind's.
CARRIES: dict[str, tuple[str, ...]] = {
    "stratum": ("stratum",),
    "participant": ("participant",),
    "duplicate": ("duplicate_of",),
    "site": ("site",),
    "kit_given": ("kit",),
    "outside": ("arm", "kit"),
    "id_freed": ("participant",),
}


class NewCorrection(Reasoned):
    kind: Kind
    stratum: Levels | None = Field(None, description="For the kind `stratum`: the right one, whole.")
    participant: Line100 | None = Field(
        None, description="For `participant`, the right id. For `id_freed`, the wrong one."
    )
    duplicate_of: Line100 | None = Field(None, description="For the kind `duplicate`: the person's other id.")
    site: Line100 | None = Field(None, description="For the kind `site`: the right one, or the new one.")
    kit: Line40 | None = Field(
        None, description="For `kit_given` or `outside`: the kit that was really given."
    )
    arm: Line100 | None = Field(
        None, description="For `outside`, in place of `kit`: the arm that was really given."
    )
    swap: Flag = Field(False, description="For `participant`: whoever has the right id now gets this one's.")
    join: Flag = Field(
        False, description="For `participant`: the right id's other assignments are this person's too."
    )

    @model_validator(mode="after")
    def _carries_its_own_field(self) -> Self:
        own = CARRIES.get(self.kind, ())
        options = ("swap", "join") if self.kind == "participant" else ()
        given = [
            name for name, value in self if name not in ("kind", "reason") and value not in (None, False)
        ]
        if own and not set(own) & set(given):
            needed = " or ".join(f"`{name}`" for name in own)
            raise InvalidField(f"The kind {self.kind} needs {needed}", code="needed", path=(own[0],))
        for name in given:
            if name not in own + options:
                raise InvalidField(
                    f"The kind {self.kind} takes no `{name}`", code="not_allowed", path=(name,)
                )
        for one, other in (("arm", "kit"), ("swap", "join")):
            if one in given and other in given:
                raise InvalidField(f"Give `{one}` or `{other}`, not both", code="not_allowed", path=(other,))
        return self


def record_correction(
    change: Change,
    enrollment: Enrollment,
    kind: Kind,
    reason: str | None,
    *,
    joins: bool = False,
    **fields: Any,
) -> Appended:
    """Log a correction, and add it to the enrollment's history. The log gets no kit and no arm."""
    correction = StoredCorrection(
        kind=kind, recorded_at=change.tx.now(), recorded_by=change.permit.caller.name, **fields
    )
    event = EnrollmentCorrected(
        **enrollment.named,
        kind=kind,
        new_stratum=correction.stratum,
        new_participant=correction.participant if kind == "participant" else None,
        freed_id=correction.participant if kind == "id_freed" else None,
        duplicate_of=correction.duplicate_of,
        new_site=correction.site,
        joins=joins,
    )
    # The reason for a wrong kit or arm may well name it.
    entry = change.record(event, reason, unblinds=correction.arm is not None)
    history.append(change.tx, change.trial.id, enrollment.number, entry.seq, correction)
    return entry
