"""What was recorded later about an enrollment. It is appended: the arm, the number and the slot stay."""

from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, Field

from app.core.validation import omitted
from app.design.elements import Stratum
from app.enrollment.stored import Enrollment
from app.enrollment.tables import CorrectionRow, corrections
from app.kits.stock import MAX_CODE
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction
from app.trials.trial import Change, Trial

Kind = Literal["stratum", "participant", "randomized_in_error", "duplicate", "withdrawn"]
FLAGS = ("randomized_in_error", "duplicate", "withdrawn")
PADDING = 512


class Correction(BaseModel):
    """Its reason is a note to the log, for the auditor and the analyst."""

    kind: Kind | Literal["kit"]
    recorded_at: str
    recorded_by: str
    participant: str | None = omitted("The right id.")
    stratum: Stratum | None = omitted("The right stratum.")
    duplicate_of: str | None = omitted("The id under which the same person is enrolled too.")
    kit: str | None = omitted("The replacement kit.")
    receipt: str | None = omitted("For that kit.")


class Corrected(BaseModel):
    participant: str
    stratum: Stratum
    flags: list[str] = Field(description="Any of: randomized_in_error, duplicate, withdrawn.")
    duplicate_of: str | None = omitted("The id under which the same person is enrolled too.")
    kit: str | None = omitted("The newest kit.")


def as_corrected(enrollment: Enrollment, history: Sequence[Correction]) -> Corrected:
    record = enrollment.record
    now = Corrected(
        participant=enrollment.participant, stratum=record.stratum, flags=[], kit=record.outcome.kit
    )
    for correction in history:
        now = now.model_copy(
            update=correction.model_dump(include={"participant", "stratum", "duplicate_of", "kit"})
        )
    now.flags = [flag for flag in FLAGS if any(correction.kind == flag for correction in history)]
    return now


def histories(tx: Transaction, trial: Trial, found: Sequence[Enrollment]) -> dict[str, list[Correction]]:
    by_number: dict[str, list[Correction]] = {enrollment.number: [] for enrollment in found}
    rows = tx.find(corrections, trial=trial.id, number=list(by_number)) if found else []
    for row in sorted(rows, key=lambda row: row["seq"]):
        plain = tx.decrypt(row["sealed"], _address(trial.id, row["number"], row["seq"]))
        by_number[row["number"]].append(Correction.model_validate_json(plain))
    return by_number


def has_withdrawn(tx: Transaction, trial: Trial, own: Sequence[Enrollment]) -> bool:
    """Whether the person who has these assignments has."""
    later = histories(tx, trial, own)
    return any("withdrawn" in as_corrected(enrollment, later[enrollment.number]).flags for enrollment in own)


def append(change: Change, number: str, seq: int, correction: Correction) -> None:
    trial_id = change.trial.id
    plain = correction.model_dump_json().encode()
    # A kit's code counts as the longest there can be, so that no length tells of it.
    size = len(plain) + MAX_CODE - len(correction.kit or "")
    padded = plain.ljust(size + -size % PADDING)
    ciphertext = change.tx.encrypt(padded, _address(trial_id, number, seq))
    change.tx.insert(corrections, [CorrectionRow(trial=trial_id, number=number, seq=seq, sealed=ciphertext)])


def _address(trial_id: str, number: str, seq: int) -> Address:
    return Address.in_trial(trial_id, Purpose.CORRECTION, number, seq)
