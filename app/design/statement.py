"""The paragraphs on allocation that a protocol (SPIRIT) and a report (CONSORT) need, from the design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from app.core.text import joined
from app.design.changes import has_same_rule
from app.design.design import Design
from app.design.stream import GENERATOR

Version = Literal["protocol", "final"]


@dataclass(frozen=True)
class LaterPeriod:
    """A period that followed the first, and why."""

    design: Design
    date: str
    cause: str


WHY_REPLACED = {
    "amendment": "by an amendment",
    "leak": "to keep them concealed",
    "recovery": "after the service was restored from a backup",
    "reopening": "when the trial was reopened",
}


def _allocation(design: Design, final: bool, hide_ratio: bool) -> str:
    """What follows "participants were"."""
    by = ["site"] if design.stratify_by_site else []
    by += [f"{factor.name} ({', '.join(factor.levels)})" for factor in design.factors]
    verb = "balancing" if design.has_one_list else "stratified by"
    strata = f"{verb} {joined(by)}" if by else "without stratification"
    ratio = f"a {':'.join(map(str, design.ratio))} ratio"
    if hide_ratio:
        ratio = "a ratio that is withheld from those who enroll"
    details = design.method.details()
    if details and not final:
        details = "To limit predictability, the method's parameters are withheld from those who enroll."
    arms = joined([arm.label for arm in design.arms], "or")
    return f"allocated to {arms} in {ratio}, by {design.method.in_words}, {strata}. {details}".strip()


def _sequence(design: Design, later: Sequence[LaterPeriod], final: bool) -> str:
    designs = [design, *(period.design for period in later)]
    hide_ratio = not final and any(each_design.conceal_ratio for each_design in designs)
    were = "were" if final else "will be"
    was = "was" if final else "will be"
    source = f"by computer (Sealedlot, generator {GENERATOR})"
    if design.allocation == "imported":
        source = "by [its author and software]"
    sentences = [
        f"Participants {were} {_allocation(design, final, hide_ratio)}",
        f"The random sequence {was} generated {source}.",
    ]
    for before, period in zip(designs, later, strict=False):
        sentences.append(
            f"On {period.date} the unused allocations were replaced {WHY_REPLACED[period.cause]}."
        )
        if not has_same_rule(before, period.design):
            sentences.append(
                f"From then on, participants {were} {_allocation(period.design, final, hide_ratio)}"
            )
    return " ".join(sentences)


def paragraphs(design: Design, version: Version, later: Sequence[LaterPeriod] = ()) -> dict[str, str]:
    """`design` is that of the first period.

    The protocol's version holds no block size, limit or probability.
    """
    final = version == "final"
    were = "were" if final else "will be"
    was = "was" if final else "will be"
    told = "the allocation" if design.blinding == "open" else "a kit's code" if design.kits else "a number"
    confirmed = ", and confirmation of eligibility" if design.eligibility else ""
    blinding = (
        f"The allocation {was} open to site staff once made."
        if design.blinding == "open"
        else f"Site staff {were} blinded. An investigator {was} able to unblind one participant in an "
        "emergency by giving a reason, with each case logged."
    )
    return {
        "sequence_generation": _sequence(design, later, final),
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
