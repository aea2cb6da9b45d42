"""What is legal in a design but unwise. The sentences name block sizes: they are for the statistician."""

from collections.abc import Iterator

from app.core.text import counted
from app.design.design import Design
from app.design.methods.base import Setting


def design_warnings(design: Design, n: int | None = None) -> list[str]:
    """Nothing is simulated. `n` is the trial's planned size, where it is known."""
    setting = Setting(design.ratio, design.blinding == "open", design.slots_per_stratum, design.list_count)
    return [*design.method.warnings(setting), *_thin_strata(design, n)]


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
