"""A design's assessment, beside other methods at the same limit of imbalance."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from app.core.errors import UnusableInput
from app.core.text import listed
from app.design.design import Design
from app.design.methods.base import Ratio
from app.design.methods.biased_coin import BiasedCoin
from app.design.methods.big_stick import BigStick
from app.design.methods.block_urn import BlockUrn
from app.design.methods.fixed_blocks import FixedBlocks
from app.design.methods.minimization import Minimization
from app.design.methods.permuted_blocks import MAX_BLOCK, PermutedBlocks
from app.design.methods.simple import Simple
from app.design.warnings import design_warnings
from app.planning.assess import simulation
from app.planning.assess.exact import exact
from app.planning.assess.measures import Measures
from app.planning.assess.simulation import Listed

MAX_N = 10_000
USUAL_LIMIT = 3


@dataclass(frozen=True)
class Assessed:
    method: Listed | Minimization
    measures: Measures

    @property
    def label(self) -> str:
        if isinstance(self.method, PermutedBlocks):
            return f"blocks of {listed(sorted(self.method.block_sizes), 4)}"
        settings = self.method.model_dump(include={"kind", "p", "limit"}, exclude_none=True)
        kind = settings.pop("kind").replace("_", " ")
        parts = (f"{name} {value:.4g}" for name, value in settings.items())
        return ", ".join([kind, *parts])

    def document(self) -> dict[str, Any]:
        method = self.method.model_dump(mode="json", exclude_none=True)
        return {**asdict(self.measures), "exact": not self.measures.runs, "method": method}


@dataclass(frozen=True)
class Assessment:
    title: str
    n: int
    seed: str
    own: Assessed
    across_strata: Measures | None
    """None where the trial has one site and one stratum."""
    alternatives: tuple[Assessed, ...]
    alternatives_limit: int
    largest_share: float
    """How often someone who knows nothing is right, by always naming the largest arm."""
    warnings: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        return {
            **self.own.document(),
            "n": self.n,
            "seed": self.seed,
            "largest_share": self.largest_share,
            "across_strata": self.across_strata and asdict(self.across_strata),
            "alternatives_limit": self.alternatives_limit,
            "alternatives": [alternative.document() for alternative in self.alternatives],
            "warnings": list(self.warnings),
        }


def assess(design: Design, n: int, seed: str = "1") -> Assessment:
    """`seed` drives the simulations. The design's own seed is never read, so no real list is drawn."""
    if not 1 <= n <= MAX_N:
        raise UnusableInput(f"The number of participants must be from 1 to {MAX_N:,}.")
    own, across = _own(design, n, seed)
    ratio = design.usual_rule.overall_ratio
    limit = own.method.imbalance_limit(sum(ratio)) or USUAL_LIMIT
    others = (Assessed(method, _one_list(method, ratio, n, seed)) for method in _others(own, ratio, limit))
    return Assessment(
        title=design.title or design.id,
        n=n,
        seed=seed,
        own=own,
        across_strata=across,
        alternatives=tuple(others),
        alternatives_limit=limit,
        largest_share=max(ratio) / sum(ratio),
        warnings=(*design_warnings(design, n), *_left_out(design)),
    )


def _own(design: Design, n: int, seed: str) -> tuple[Assessed, Measures | None]:
    method, kind = design.method, design.method.kind
    spread = len(design.sites) > 1 or any(len(factor.levels) > 1 for factor in design.factors)
    if isinstance(method, Minimization):
        overall, at_site = simulation.minimized(design, method, n, seed)
        return Assessed(method, overall), at_site if spread else None
    if isinstance(method, Listed):
        rule = design.usual_rule
        across = (
            simulation.across_lists(design, method, n, seed) if spread and not design.exceptions else None
        )
        return Assessed(method, _one_list(method, rule.overall_ratio, n, seed, rule.arms)), across
    raise UnusableInput(
        f"The method {kind} cannot be assessed, since the design does not say how its arms are drawn. "
        "Assess a design with the method that made the list."
    )


def _left_out(design: Design) -> Iterator[str]:
    """What the figures do not cover, and why."""
    if design.exceptions:
        yield (
            "The figures are for a stratum that has no exception, "
            "since strata with different ratios share no measure of imbalance. "
            "For another, assess a design with its ratio and method."
        )
    if design.has_optional_arms:
        yield (
            "The figures take every arm to be on offer, since the design does not say how often one "
            "is left out."
        )
    if design.has_one_list and max(design.ratio) > 1:
        yield "The guesser knows each participant's pseudo-arm, which staff do not. So staff guess less well."


def _one_list(method: Listed, ratio: Ratio, n: int, seed: str, codes: tuple[str, ...] = ()) -> Measures:
    if ratio == (1, 1) and not isinstance(method, FixedBlocks):
        return exact(method, n)
    return simulation.one_list(method, ratio, n, seed, codes)


def _others(own: Assessed, ratio: Ratio, limit: int) -> list[Listed]:
    methods: list[Listed] = []
    if limit * sum(ratio) <= MAX_BLOCK:
        sizes = tuple(sets * sum(ratio) for sets in range(max(1, limit - 2), limit + 1))
        for choice in dict.fromkeys([sizes[-1:], sizes]):
            methods.append(PermutedBlocks(kind="permuted_blocks", block_sizes=choice))
    methods.append(BlockUrn(kind="block_urn", limit=limit))
    if ratio == (1, 1):
        methods.append(BiasedCoin(kind="biased_coin", p=2 / 3, limit=limit))
        methods.append(BigStick(kind="big_stick", limit=limit))
    methods.append(Simple(kind="simple"))
    return [method for method in methods if Assessed(method, own.measures).label != own.label]
