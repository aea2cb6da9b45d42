"""The paragraphs on allocation that a protocol (SPIRIT) and a report (CONSORT) need, from the design."""

from typing import Literal

from app.core.text import joined
from app.design.design import Design
from app.design.stream import GENERATOR

Version = Literal["protocol", "final"]


def _sequence(design: Design, final: bool, were: str, was: str) -> str:
    name = design.method.in_words
    details = design.method.details()
    by = ["site"] if design.stratify_by_site else []
    by += [f"{factor.name} ({', '.join(factor.levels)})" for factor in design.factors]
    verb = "balancing" if design.has_one_list else "stratified by"
    strata = f"{verb} {joined(by)}" if by else "without stratification"
    imported = design.allocation == "imported"
    source = "by [its author and software]" if imported else f"by computer (Sealedlot, generator {GENERATOR})"
    if details and not final:
        details = "To limit predictability, the method's parameters are withheld from those who enroll."
    return (
        f"Participants {were} allocated to {joined([arm.label for arm in design.arms], 'or')} in a "
        f"{':'.join(map(str, design.ratio))} ratio, by {name}, {strata}. {details} The random sequence {was} "
        f"generated {source}."
    ).replace("  ", " ")


def paragraphs(design: Design, version: Version) -> dict[str, str]:
    """The protocol's version holds no block size, limit or probability."""
    final = version == "final"
    were, was = ("were", "was") if final else ("will be", "will be")
    told = "the allocation" if design.blinding == "open" else "a kit's code" if design.kits else "a number"
    confirmed = ", and confirmation of eligibility" if design.eligibility else ""
    blinding = (
        f"The allocation {was} open to site staff once made."
        if design.blinding == "open"
        else f"Site staff {were} blinded. An investigator {was} able to unblind one participant in an "
        "emergency by giving a reason, with each case logged."
    )
    return {
        "sequence_generation": _sequence(design, final, were, was),
        "allocation_concealment": (
            f"The sequence {was} held encrypted in a central service, with no unused allocation shown "
            f"to any user. Each allocation {was} revealed only after the participant's irreversible "
            "registration, and recorded in a signed, append-only log."
        ),
        "implementation": (
            f"The design {was} specified and sealed by the trial statistician. Participants {were} "
            f"enrolled by site staff, who {were} given {told} on entering the identifier and stratum"
            f"{confirmed}. Site staff {were} given no access to the sequence."
        ),
        "blinding": blinding,
    }
