"""What was recorded later about an enrollment. It is appended: the arm, the number and the slot stay."""

from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, Field

from app.core.validation import omitted
from app.design.elements import MAX_ARM_CODE, Stratum
from app.enrollment.tables import CorrectionRow, corrections
from app.kits.kit import MAX_CODE
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction

Kind = Literal[
    "stratum",
    "participant",
    "randomized_in_error",
    "duplicate",
    "withdrawn",
    "site",
    "kit_given",
    "outside",
    "id_freed",
    "reinstated",
]
FLAGS = ("randomized_in_error", "duplicate", "withdrawn")
PADDING = 512


class Correction(BaseModel):
    """A correction, a replacement kit or a visit.

    Its reason is a note to the log, for the auditor and the analyst.
    """

    kind: Kind | Literal["kit", "visit"]
    recorded_at: str
    recorded_by: str
    participant: str | None = omitted("The right id, or the one that was freed.")
    stratum: Stratum | None = omitted("The right stratum.")
    site: str | None = omitted("The participant's site from then on.")
    duplicate_of: str | None = omitted("The id under which the same person is enrolled too.")
    ends: list[str] | None = omitted("The marks that no longer hold.")
    kit: str | None = omitted("The replacement kit, or the one that was really given.")
    replaces: str | None = omitted("The kit that was replaced.")
    visit: str | None = omitted("The visit's name.")
    kits: list[str] | None = omitted("Those of the visit.")
    receipt: str | None = omitted("For the replacement or the visit.")

    @property
    def all_kits(self) -> list[str]:
        return [self.kit] if self.kit else self.kits or []


class StoredCorrection(Correction):
    """With what no look-up shows."""

    arm: str | None = None  # of the wrong kit, or the outside assignment's right one
    other_person: str | None = None  # whom `duplicate_of` meant at the time

    def shown(self) -> Correction:
        return Correction(**{name: getattr(self, name) for name in Correction.model_fields})


class Corrected(BaseModel):
    participant: str
    stratum: Stratum
    flags: list[str] = Field(description="Any of: randomized_in_error, duplicate, withdrawn.")
    site: str | None = omitted("Where the participant is now, if the site was ever corrected.")
    duplicate_of: str | None = omitted("The id under which the same person is enrolled too.")
    kit: str | None = omitted("The enrollment's kit, or the newest one in its place.")

    def after(self, history: Sequence[Correction]) -> "Corrected":
        """What holds once these are applied."""
        now = self.model_copy()
        has_had_visit = False
        for correction in history:
            match correction.kind:
                case "participant" | "stratum" | "site" as field:
                    setattr(now, field, getattr(correction, field))
                case "visit":
                    has_had_visit = True
                case "kit" if correction.replaces in (None, now.kit) or not has_had_visit:
                    now.kit = correction.kit
                case "kit_given" if not has_had_visit:
                    now.kit = correction.kit
                case "outside":
                    now.kit = correction.kit
            marks = {*now.flags, correction.kind}.difference(correction.ends or ())
            now.flags = [flag for flag in FLAGS if flag in marks]
            now.duplicate_of = (correction.duplicate_of or now.duplicate_of) if "duplicate" in marks else None
        return now


def read_histories(tx: Transaction, trial_id: str, numbers: list[str]) -> dict[str, list[StoredCorrection]]:
    """Oldest first, for those of these enrollments that have any."""
    by_number: dict[str, list[StoredCorrection]] = {}
    for row in sorted(tx.find(corrections, trial=trial_id, number=numbers), key=lambda row: row["seq"]):
        plain = tx.decrypt(row["sealed"], _address(trial_id, row["number"], row["seq"]))
        by_number.setdefault(row["number"], []).append(StoredCorrection.model_validate_json(plain))
    return by_number


def entries_of_history(tx: Transaction, trial_id: str, number: str) -> list[int]:
    """Where each item of an enrollment's history stands in the log, oldest first."""
    return sorted(row["seq"] for row in tx.find(corrections, trial=trial_id, number=number))


def append(tx: Transaction, trial_id: str, number: str, seq: int, correction: StoredCorrection) -> None:
    plain = correction.model_dump_json().encode()
    # A kit's code and an arm's count as the longest there can be, so that no length tells of them.
    codes = [*correction.all_kits, correction.replaces or ""]
    size = len(plain) + sum(MAX_CODE - len(code) for code in codes) + MAX_ARM_CODE - len(correction.arm or "")
    row = CorrectionRow(
        trial=trial_id,
        number=number,
        seq=seq,
        sealed=tx.encrypt(plain.ljust(size + -size % PADDING), _address(trial_id, number, seq)),
        kind=correction.kind,
        new_site=correction.site,
    )
    tx.insert(corrections, [row])


def _address(trial_id: str, number: str, seq: int) -> Address:
    return Address.in_trial(trial_id, Purpose.CORRECTION, number, seq)
