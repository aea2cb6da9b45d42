"""From what an envelope holds to the participant's arm."""

import json
import struct

from app.core.text import compact_json
from app.design.design import Place, Stratum
from app.design.methods.minimization import Balance, Minimization
from app.trials.positions import Positions
from app.trials.trial import Trial

ONE_LIST = Place(None, {})


def decide(
    trial: Trial, positions: Positions, value: bytes, site: str, stratum: Stratum
) -> tuple[str, str | None]:
    """The arm's code, and the slot's own code if it was imported with one."""
    design = trial.design
    if not isinstance(design.method, Minimization):
        arm, _, own_code = value.decode().partition("\0")
        return arm, own_code or None
    balance = open_balance(trial, positions.balance(ONE_LIST))
    index = design.method.assign(balance, design.margins(site, stratum), len(design.arms), value)
    positions.set_balance(ONE_LIST, seal_balance(trial, balance))
    return design.arms[index].code, None


def seal_balance(trial: Trial, balance: Balance) -> bytes:
    # Every count takes four bytes, so the size never tells which arm grew.
    rows = [[*margin, struct.pack(f">{len(counts)}I", *counts).hex()] for margin, counts in balance.items()]
    return trial.cipher.encrypt(compact_json(rows), "balance", trial.id)


def open_balance(trial: Trial, sealed: bytes | None) -> Balance:
    rows = json.loads(trial.cipher.decrypt(sealed, "balance", trial.id)) if sealed else []
    layout = f">{len(trial.design.arms)}I"
    return {(name, level): list(struct.unpack(layout, bytes.fromhex(counts))) for name, level, counts in rows}
