"""The receipt for a kit that is given after the enrollment. After a restore it brings both back."""

import base64
import json
from dataclasses import dataclass
from typing import Self

from app.core.text import compact_json
from app.design.elements import MAX_ARM_CODE
from app.enrollment.history import Correction, StoredCorrection
from app.enrollment.stored import Enrollment
from app.kits.kit import MAX_CODE
from app.proof.events.base import Appended
from app.proof.signing import b64
from app.proof.statements import History, Receipt
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction
from app.trials.trial import Change


@dataclass(frozen=True)
class KitRecord:
    """What such a receipt holds, encrypted. The kits are of the participant's own arm."""

    kits: list[str]
    arm: str
    site: str
    given_at: str
    given_by: str
    history: History
    seq: int
    enrollment: Receipt
    visit: str | None
    replaces: str | None

    @classmethod
    def decrypt(cls, tx: Transaction, trial_id: str, receipt: Receipt) -> Self:
        stored = json.loads(tx.decrypt(receipt.record, _address(trial_id, receipt.number)))
        record = base64.b64decode(stored["record"])
        return cls(
            kits=[code.rstrip() for code in stored["kits"]],
            arm=stored["arm"].rstrip(),
            visit=stored["visit"],
            replaces=stored["replaces"].rstrip() or None,
            site=stored["site"],
            given_at=stored["given_at"],
            given_by=stored["given_by"],
            history=History.parse(stored["history"]),
            seq=int(stored["seq"]),
            enrollment=Receipt(
                receipt.log, receipt.participant, receipt.number, record, bytes.fromhex(stored["entry"])
            ),
        )

    def as_correction(self, receipt: str) -> StoredCorrection:
        return StoredCorrection(
            kind="visit" if self.visit else "kit",
            recorded_at=self.given_at,
            recorded_by=self.given_by,
            kit=None if self.visit else self.kits[0],
            replaces=self.replaces,
            visit=self.visit,
            kits=self.kits if self.visit else None,
            receipt=receipt,
        )


def kit_receipt(change: Change, enrollment: Enrollment, entry: Appended, given: Correction) -> str:
    stored = {
        "kits": [code.ljust(MAX_CODE) for code in given.all_kits],
        "arm": enrollment.arm_code.ljust(MAX_ARM_CODE),
        "visit": given.visit,
        "replaces": (given.replaces or "").ljust(MAX_CODE),
        "site": enrollment.site,
        "given_at": entry.time,
        "given_by": change.permit.caller.name,
        "history": str(change.log.history),
        "seq": f"{entry.seq:012d}",
        "record": b64(enrollment.encrypted_record),
        "entry": enrollment.entry_hash.hex(),
    }
    number = enrollment.first_number
    record = change.tx.encrypt(compact_json(stored), _address(change.trial.id, number))
    receipt = Receipt(change.log.name, enrollment.participant, number, record, entry.hash)
    return change.tx.keyring.signer.sign(receipt.text)


def _address(trial_id: str, number: str) -> Address:
    return Address.in_trial(trial_id, Purpose.KIT_RECORD, number)
