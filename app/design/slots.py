"""How a slot becomes an arm. The vault and the verifier both call this, so they cannot disagree."""

from collections.abc import Collection

from app.design.design import Design
from app.design.elements import Stratum
from app.design.methods.base import Arrival, Counts, SlotArm


def arrival(design: Design, site: str, stratum: Stratum, offered: Collection[str] | None = None) -> Arrival:
    """A participant as the method sees them. With no `offered`, every arm is."""
    rule = design.rule(design.place(site, stratum))
    parts = {
        arm: part for arm, part in zip(rule.arms, rule.ratio, strict=True) if not offered or arm in offered
    }
    margins = design.margins(site, stratum)
    return Arrival(tuple(parts), tuple(parts.values()), site, margins, len(parts) == len(rule.arms))


def arm_of_slot(design: Design, value: bytes, who: Arrival, counts: Counts) -> SlotArm:
    """The arm that this slot's value gives the participant, who is then counted into `counts`."""
    if design.holds_numbers:
        return design.method.arm_of_number(value, who, counts)
    arm, _, own_code = value.decode().partition("\0")
    return SlotArm(arm, own_code or None)


def value_as_text(design: Design, value: bytes) -> str:
    """A slot's value as the release writes it: an arm as it is, a random number in hex."""
    return value.hex() if design.holds_numbers else value.decode()


def value_from_text(design: Design, text: str) -> bytes:
    """The reverse of `value_as_text`."""
    return bytes.fromhex(text) if design.holds_numbers else text.encode()
