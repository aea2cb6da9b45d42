"""An upload's warnings, kept until the seal. They tell of the list, so they are stored encrypted."""

import json

from app.core.text import compact_json
from app.storage.keyring import Address, Purpose
from app.storage.transaction import Transaction
from app.trials.trial import Trial


def encrypt_warnings(tx: Transaction, trial_id: str, warnings: list[str]) -> bytes | None:
    if not warnings:
        return None
    return tx.encrypt(compact_json(warnings), Address.in_trial(trial_id, Purpose.WARNINGS))


def list_warnings(tx: Transaction, draft: Trial) -> list[str]:
    if draft.staged_warnings is None:
        return []
    plain = tx.decrypt(draft.staged_warnings, Address.in_trial(draft.id, Purpose.WARNINGS))
    warnings: list[str] = json.loads(plain)
    return warnings
