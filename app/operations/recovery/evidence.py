"""What survived outside the database, and which of it the database lacks."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from app.audit.log import lost_checkpoint
from app.core.errors import DataDamaged, UnusableInput
from app.core.text import fold, quoted
from app.enrollment.kit_receipts import KitRecord
from app.enrollment.records import Record
from app.enrollment.stored import Enrollment, possible_numbers
from app.enrollment.tables import enrollments
from app.proof.signing import BadProof
from app.proof.statements import Checkpoint, Receipt
from app.trials.trial import Change


@dataclass(frozen=True)
class Evidence:
    """What the operator hands in. Notes are keyed by their file's name."""

    receipts: Mapping[str, str] = field(default_factory=dict)
    checkpoints: Mapping[str, str] = field(default_factory=dict)
    skip_numbers: int | None = None
    # The operator's word that entries may have been lost, where nothing shows it.
    force: bool = False


@dataclass(frozen=True)
class LostEnrollment:
    receipt: Receipt
    record: Record


@dataclass(frozen=True)
class LostKit:
    receipt: Receipt
    record: KitRecord


@dataclass
class LostReceipts:
    enrollments: list[LostEnrollment] = field(default_factory=list)
    kits: list[LostKit] = field(default_factory=list)

    @property
    def records(self) -> list[Record | KitRecord]:
        return [*(lost.record for lost in self.enrollments), *(lost.record for lost in self.kits)]


def lost_checkpoints(change: Change, notes: Mapping[str, str]) -> list[Checkpoint]:
    """Those of the given checkpoints that are no part of the stored log."""
    found = []
    for file, note in notes.items():
        try:
            checkpoint = Checkpoint.open(change.tx.keyring.signer.verifier_key, note)
        except BadProof as error:
            raise UnusableInput(f"{file} cannot be used: {error}.") from None
        _require_own(change, file, checkpoint.log)
        if lost_checkpoint(change.tx, change.log.head, [checkpoint]) and checkpoint not in found:
            found.append(checkpoint)
    return found


def lost_receipts(change: Change, notes: Mapping[str, str]) -> LostReceipts:
    """The enrollments and later kits that the database lacks, each once, oldest first."""
    records: dict[Receipt, Record] = {}
    kits: dict[Receipt, KitRecord] = {}
    for file, note in notes.items():
        receipt = _open_receipt(change, file, note)
        try:
            records[receipt] = Record.decrypt(change.tx, change.trial.id, receipt.number, receipt.record)
        except DataDamaged:
            # It is a later kit's receipt, which holds the enrollment's too.
            kits[receipt] = KitRecord.decrypt(change.tx, change.trial.id, receipt)
            own = kits[receipt].enrollment
            records[own] = Record.decrypt(change.tx, change.trial.id, own.number, own.record)

    lost = LostReceipts()
    for receipt, record in sorted(records.items(), key=lambda pair: (pair[1].enrolled_at, pair[1].seq)):
        if stored_enrollment(change, receipt) is None:
            lost.enrollments.append(LostEnrollment(receipt, record))
    for receipt, kit_record in sorted(kits.items(), key=lambda pair: (pair[1].given_at, pair[1].seq)):
        if not _has_kit_receipt(change, receipt, kit_record):
            lost.kits.append(LostKit(receipt, kit_record))
    return lost


def _open_receipt(change: Change, file: str, note: str) -> Receipt:
    try:
        receipt = Receipt.parse(change.tx.keyring.signer.verifier_key.open(note))
    except BadProof as error:
        raise UnusableInput(f"{file} cannot be used: {error}.") from None
    _require_own(change, file, receipt.log)
    if not change.trial.is_sealed:
        raise UnusableInput(
            "The backup is from before sealing. Recover without receipts, have the trial sealed and paused, "
            "and then hand them in."
        )
    return receipt


def _require_own(change: Change, file: str, log: str) -> None:
    if log != change.log.name:
        raise UnusableInput(f"{file} belongs to the log {quoted(log)}.")


def stored_enrollment(change: Change, receipt: Receipt) -> Enrollment | None:
    for number in possible_numbers(receipt.number):
        row = change.tx.one(enrollments, trial=change.trial.id, number_key=fold(number))
        if row is None:
            break
        if row["entry_hash"] == receipt.entry:
            return Enrollment.from_rows(change.tx, change.trial, [row])[0]
    return None


def _has_kit_receipt(change: Change, receipt: Receipt, record: KitRecord) -> bool:
    enrollment = stored_enrollment(change, record.enrollment)
    if enrollment is None:
        return False
    note = change.tx.keyring.signer.sign(receipt.text)
    return any(later.receipt == note for later in enrollment.history)
