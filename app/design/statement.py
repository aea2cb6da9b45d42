"""The paragraphs on allocation that a protocol (SPIRIT) and a report (CONSORT) need, from the design."""

from collections.abc import Sequence
from typing import Literal

from app.core.text import counted
from app.design import methods
from app.design.design import Design
from app.design.stream import GENERATOR

Version = Literal["protocol", "final"]


def _joined(items: Sequence[object], word: str = "and") -> str:
    *most, last = map(str, items)
    return f"{', '.join(most)} {word} {last}" if most else last


def _method(design: Design) -> tuple[str, str]:
    """Its name, and the details that would help to guess."""
    match method := design.method:
        case methods.PermutedBlocks(block_sizes=(size,)):
            return "permuted blocks", f"The block size was {size}."
        case methods.PermutedBlocks(block_sizes=sizes):
            return "permuted blocks", f"Block sizes of {_joined(sorted(sizes))} were drawn with equal chance."
        case methods.Imported():
            return "[the method of the imported list, from its author]", ""
        case methods.Simple():
            return "simple randomization", ""
        case methods.BigStick():
            return "the big stick design", f"The maximum tolerated imbalance was {method.limit}."
        case methods.BiasedCoin():
            limit = f", and the maximum tolerated imbalance was {method.limit}" if method.limit else ""
            return "a biased coin", f"The lagging arm had a probability of {method.p:.4g}{limit}."
        case methods.BlockUrn():
            return "the block urn design", f"The urn held {counted(method.limit, 'balanced set')}."
        case methods.Minimization():
            given = [f"{weight:g} for {name}" for name, weight in (method.weights or {}).items()]
            weights = f"a weight of {_joined(given)}, and otherwise 1" if given else "equal weights"
            return (
                "minimization (Pocock and Simon) with a random element",
                f"Imbalance was scored by the range, with {weights}. "
                f"The preferred arm had a probability of {method.p:.4g}.",
            )


def _sequence(design: Design, final: bool, were: str, was: str) -> str:
    name, details = _method(design)
    by = ["site"] * design.stratify_by_site + [f"{f.name} ({', '.join(f.levels)})" for f in design.factors]
    verb = "balancing" if design.has_one_list else "stratified by"
    strata = f"{verb} {_joined(by)}" if by else "without stratification"
    imported = design.allocation == "imported"
    source = "by [its author and software]" if imported else f"by computer (Sealedlot, generator {GENERATOR})"
    if details and not final:
        details = "To limit predictability, the method's parameters are withheld from those who enroll."
    return (
        f"Participants {were} allocated to {_joined([arm.label for arm in design.arms], 'or')} in a "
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
