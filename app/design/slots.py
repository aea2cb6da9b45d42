"""How a slot becomes an arm. The vault and the verifier both call this, so they cannot disagree."""

from dataclasses import dataclass

from app.design.design import Design, Stratum
from app.design.methods.base import Arrival, Balance

Counts = Balance


@dataclass(frozen=True)
class SlotArm:
    """What a slot gives: an arm's code, and the slot's own code if it was imported with one."""

    arm: str
    own_code: str | None = None


def keeps_counts(design: Design) -> bool:
    """Whether an arm depends on who came before."""
    return design.method.keeps_counts


def arm_of_slot(design: Design, value: bytes, site: str, stratum: Stratum, counts: Counts) -> SlotArm:
    """The arm that this slot's value gives the participant, who is then counted into `counts`."""
    given = design.method.arm_of_slot(value, _arrival(design, site, stratum), counts)
    arm, _, own_code = given.partition("\0")
    return SlotArm(arm, own_code or None)


def count_in(design: Design, arm: str, site: str, stratum: Stratum, counts: Counts) -> None:
    """Count a participant whose arm is known already, as from a receipt."""
    design.method.count_in(arm, _arrival(design, site, stratum), counts)


def _arrival(design: Design, site: str, stratum: Stratum) -> Arrival:
    return Arrival(tuple(design.arms_by_code), design.ratio, design.margins(site, stratum))


def value_as_text(design: Design, value: bytes) -> str:
    """A slot's value as the release writes it: an arm as it is, a random number in hex."""
    return value.hex() if keeps_counts(design) else value.decode()


def value_from_text(design: Design, text: str) -> bytes:
    """The reverse of `value_as_text`."""
    return bytes.fromhex(text) if keeps_counts(design) else text.encode()
