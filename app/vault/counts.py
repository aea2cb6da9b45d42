"""Minimization's counts: how many each arm has at each level. They would tell which arm is likely next."""

import json
import struct

from app.core.text import compact_json
from app.design import slots
from app.design.design import Design, Stratum
from app.storage.transaction import Transaction
from app.vault.cipher import Cipher
from app.vault.keyring import trial_cipher
from app.vault.periods import Period
from app.vault.positions import Positions
from app.vault.tables import ListRow


def count_in(tx: Transaction, period: Period, arm: str, site: str, stratum: Stratum) -> None:
    """Count a participant whose arm is known already, as from a receipt."""
    design = period.design
    if not slots.keeps_counts(design):
        return
    cipher = trial_cipher(tx, design.id)
    positions = Positions(tx, period)
    row = positions.row_to_change(design.place(site, stratum))
    counts = decrypt_counts(cipher, design, row["balance"])
    slots.count_in(design, arm, site, stratum, counts)
    row["balance"] = encrypt_counts(cipher, design, counts)
    positions.save()


def totals_over_arms(tx: Transaction, design: Design, row: ListRow) -> dict[tuple[str, str], int]:
    """How many are counted at each level of each factor, whatever their arm."""
    counts = decrypt_counts(trial_cipher(tx, design.id), design, row["balance"])
    return {margin: sum(by_arm) for margin, by_arm in counts.items()}


def encrypt_counts(cipher: Cipher, design: Design, counts: slots.Counts) -> bytes:
    layout = _layout(design)
    rows = [[factor, level, layout.pack(*by_arm).hex()] for (factor, level), by_arm in counts.items()]
    return cipher.encrypt(compact_json(rows), "balance", design.id)


def decrypt_counts(cipher: Cipher, design: Design, ciphertext: bytes | None) -> slots.Counts:
    if not ciphertext:
        return {}
    layout = _layout(design)
    rows = json.loads(cipher.decrypt(ciphertext, "balance", design.id))
    return {(factor, level): list(layout.unpack(bytes.fromhex(by_arm))) for factor, level, by_arm in rows}


def _layout(design: Design) -> struct.Struct:
    """Every count takes four bytes, so the size never tells which arm grew."""
    return struct.Struct(f">{len(design.arms)}I")
