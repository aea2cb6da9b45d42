"""What is legal in a design but unwise. The sentences name block sizes: they are for the statistician."""

from collections.abc import Iterator

from app.core.text import counted, listed
from app.design.design import Design, Part
from app.design.methods.base import Setting
from app.design.rules import Rule
from app.design.slips import slips


def design_warnings(design: Design, n: int | None = None) -> list[str]:
    """Nothing is simulated. `n` is the trial's planned size, where it is known."""
    first, *further = design.parts.values()
    found = [*slips(design), *_of_randomization(first), *_thin_strata(first, n)]
    for part in further:
        found += [f"In {part.name}: {warning}" for warning in _of_randomization(part)]
    return list(dict.fromkeys(found))


def _of_randomization(part: Part) -> Iterator[str]:
    yield from _of_rule(part, part.usual_rule)
    usual = list(_of_rule(part, part.usual_rule))
    for exception in part.exceptions:
        own = (warning for warning in _of_rule(part, part.rule_of(exception)) if warning not in usual)
        yield from (f"For {exception.scope}: {warning}" for warning in own)
    if stopped := [site for site in part.sites_by_code if len(part.arms_on_offer(site)) < 2]:
        yield f"Fewer than two arms are on offer at {listed(stopped)}, so nobody can be enrolled there."
    for exception in part.exceptions:
        if part.rule_of(exception) == part.usual_rule:
            yield f"The exception for {exception.scope} changes nothing. Give it another ratio or method."
    if part.same_arm_groups and part.blinding == "open":
        yield (
            "The trial is open, so staff know the arm of a twin or a cluster's member before they "
            "enroll them. "
            "Decide who is eligible in a group before its first member is enrolled."
        )
    if part.kits and not part.kits.resupply:
        yield (
            "Without `resupply`, a refusal for want of kits, and each parcel's size, "
            "can tell site staff which arms their participants had. "
            "Give `kits` a `resupply`, such as a floor of 6 and an order after 3."
        )
    if part.after and part.after.shows_the_arm:
        yield (
            f"It shows the arm that was given in {part.after.randomization} to whoever sees this "
            "randomization, "
            "the auditor and a reader of the database too. "
            "So the trial can have no monitor, manager or blinded grant."
        )


def _of_rule(part: Part, rule: Rule) -> Iterator[str]:
    setting = Setting(rule.ratio, part.blinding == "open", part.slots_per_stratum, part.list_count, rule.arms)
    return rule.method.warnings(setting)


def _thin_strata(design: Design, n: int | None) -> Iterator[str]:
    total = sum(design.ratio)
    lists = design.list_count
    needed = total * (design.method.imbalance_limit(total) or 2)
    if n is not None and lists > 1 and n < lists * needed:
        yield (
            f"There are more strata than the sample can fill: {counted(n, 'participant')} in {lists:,} "
            f"strata is {n / lists:.3g} each, and a stratum needs about {needed} before its list balances "
            "the arms. Stratify by less, or use minimization."
        )
