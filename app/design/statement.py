"""The paragraphs on allocation that a protocol (SPIRIT) and a report (CONSORT) need, from the design."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from app.core.text import as_text, counted, joined
from app.design.changes import has_same_rule
from app.design.design import Part
from app.design.elements import Factor
from app.design.stream import GENERATOR

Version = Literal["protocol", "final"]


@dataclass(frozen=True)
class LaterPeriod:
    """A period that followed the first, and why."""

    design: Part
    date: str
    cause: str


WHY_REPLACED = {
    "amendment": "by an amendment",
    "leak": "to keep them concealed",
    "recovery": "after the service was restored from a backup",
    "reopening": "when the trial was reopened",
}


def _allocation(design: Part, final: bool, hide_ratio: bool) -> str:
    """What follows "participants were"."""
    by = ["site"] if design.stratify_by_site else []
    by += [f"{factor.name} ({_levels(factor)})" for factor in design.factors]
    verb = "balancing" if design.has_one_list else "stratified by"
    strata = f"{verb} {joined(by)}" if by else "without stratification"
    ratio = f"a {':'.join(map(str, design.usual_rule.overall_ratio))} ratio"
    if hide_ratio:
        ratio = "a ratio that is withheld from those who enroll"
    details = design.method.details()
    if details and not final:
        details = "To limit predictability, the method's parameters are withheld from those who enroll."
    arms = joined([arm.label for arm in design.arms], "or")
    first = f"allocated to {arms} in {ratio}, by {design.method.in_words}, {strata}."
    return " ".join(filter(None, [first, details, *_exceptions(design, final), *_options(design, final)]))


def _levels(factor: Factor) -> str:
    cuts = f"; cut at {joined(map(as_text, factor.cuts))}" if factor.cuts else ""
    return ", ".join(factor.levels) + cuts


def _exceptions(design: Part, final: bool) -> Iterator[str]:
    if not final:
        if design.exceptions:
            yield "Any other ratio or method for particular strata is withheld from those who enroll."
        return
    for exception in design.exceptions:
        rule = design.rule_of(exception)
        ratio = ":".join(map(str, rule.overall_ratio))
        yield f"For {exception.scope}, the ratio was {ratio}, by {rule.method.in_words}."
        if exception.method:
            yield rule.method.details()


def _options(design: Part, final: bool) -> Iterator[str]:
    were = "were" if final else "will be"
    was = "was" if final else "will be"
    if design.has_one_list and max(design.ratio) > 1 and (final or not design.conceal_ratio):
        yield (
            f"The ratio {was} kept at every allocation by minimizing over pseudo-arms (Kuznetsova and "
            "Tymofyeyev)."
        )
    if optional := [arm.label for arm in design.arms if arm.optional]:
        yield (
            f"Where {joined(optional, 'or')} {'was' if final else 'is'} unavailable at the site or "
            f"unsuitable for the participant, the allocation {was} made among the other arms, "
            "at their ratio."
        )
    if design.same_arm_groups:
        yield f"Further members of a group, such as twins, {were} given the arm of its first member."
    if episodes := design.episodes:
        apart = f", at least {counted(episodes.min_days, 'day')} apart" if episodes.min_days else ""
        yield (
            f"A participant {was} randomized afresh for each of up to "
            f"{counted(episodes.max, 'episode')}{apart}."
        )
    if after := design.after:
        whom = f" to {joined(after.arms, 'or')}" if after.arms else ""
        limits = [f"at least {counted(after.min_days, 'day')}"] if after.min_days else []
        limits += [f"at most {counted(after.max_days, 'day')}"] if after.max_days is not None else []
        when = f", {joined(limits)} earlier" if limits else ""
        yield f"It {was} open only to those allocated{whom} in the randomization {after.randomization}{when}."


def _sequence(design: Part, later: Sequence[LaterPeriod], final: bool) -> str:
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
        if not has_same_rule(before, period.design) or list(_options(before, final)) != list(
            _options(period.design, final)
        ):
            sentences.append(
                f"From then on, participants {were} {_allocation(period.design, final, hide_ratio)}"
            )
        if before.episodes and not period.design.episodes:
            sentences.append(f"No further episodes {were} randomized.")
        if before.same_arm_groups and not period.design.same_arm_groups:
            sentences.append(f"Members of a group {were} no longer given one arm.")
    return " ".join(sentences)


@dataclass(frozen=True)
class History:
    """A randomization's first design, and the periods that followed."""

    first: Part
    later: Sequence[LaterPeriod] = ()


def _blinding(design: Part, final: bool) -> str:
    were = "were" if final else "will be"
    was = "was" if final else "will be"
    if design.blinding == "open":
        return f"The allocation {was} open to site staff once made."
    return (
        f"Site staff {were} blinded. An investigator {was} able to unblind one participant in an "
        "emergency by giving a reason, with each case logged."
    )


def _told(design: Part) -> str:
    if design.blinding == "open":
        return "the allocation"
    return "a kit's code" if design.kits else "a number"


def _by_randomization(texts: dict[str, str]) -> str:
    """The text once if all randomizations share it, or else each under its name."""
    if len(set(texts.values())) == 1:
        return next(iter(texts.values()))
    return " ".join(f"In the randomization {name}: {text}" for name, text in texts.items())


def paragraphs(randomizations: Sequence[History], version: Version) -> dict[str, str]:
    """The protocol's version holds no block size, limit or probability."""
    final = version == "final"
    were = "were" if final else "will be"
    was = "was" if final else "will be"
    designs = [history.first for history in randomizations]
    told = joined(dict.fromkeys(map(_told, designs)), "or")
    confirmed = ", and confirmation of eligibility" if any(design.eligibility for design in designs) else ""
    sequences = {
        history.first.name: _sequence(history.first, history.later, final) for history in randomizations
    }
    made_elsewhere = ""
    if any(design.allocation == "imported" for design in designs):
        made_elsewhere = "The list was made elsewhere, and known to [its author, and whoever held the file]. "
    return {
        "sequence_generation": _by_randomization(sequences),
        "allocation_concealment": (
            f"{made_elsewhere}The sequence {was} held encrypted in a central service, "
            f"with no unused allocation shown to any user{' of the service' if made_elsewhere else ''}. "
            f"Each allocation {was} revealed only after the participant's irreversible registration, "
            "and recorded in a signed, append-only log."
        ),
        "implementation": (
            f"The design {was} specified and sealed by the trial statistician. Participants {were} "
            f"enrolled by site staff, who {were} given {told} on entering the identifier and stratum"
            f"{confirmed}. Site staff {were} given no access to the sequence."
        ),
        "blinding": _by_randomization({design.name: _blinding(design, final) for design in designs}),
    }
