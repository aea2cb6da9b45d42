"""Whether the exact (Clopper-Pearson) interval of a proportion will exclude a bound, and at what n."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core.errors import UnusableInput

MAX_N = 1_000_000
MAX_SEARCH = 50_000
MAX_LEVEL = 0.999999
# An interval that ends on the bound includes it, and a chance equal to the power reaches it.
# Rounding must not decide either.
SLACK = 1 - 1e-11


@dataclass(frozen=True)
class Chances:
    includes: float
    excludes: float


@dataclass(frozen=True)
class SampleSize:
    first_n: int
    stable_n: int
    """The power is reached at this n and at every larger one."""
    checked_up_to: int
    """Each n up to here was calculated. An inequality covers the rest."""


@dataclass(frozen=True)
class Precision:
    true: float
    bound: float
    confidence: float = 0.95

    def __post_init__(self) -> None:
        for name, value in (("true proportion", self.true), ("bound", self.bound)):
            if not 0 <= value <= 1:
                raise UnusableInput(f"The {name} must be from 0 to 1, such as 0.9 for 90%. It is {value}.")
        _check_level("confidence", self.confidence)

    def chances(self, n: int) -> Chances:
        """The interval includes the bound unless the count lies in a tail of the bound's own binomial."""
        if not 1 <= n <= MAX_N:
            raise UnusableInput(f"The sample size must be from 1 to {MAX_N:,}.")
        tail = (1 - self.confidence) / 2 * SLACK
        counts, mass = _binomial(n, self.bound)
        lowest = counts[np.searchsorted(mass.cumsum(), tail)]
        highest = counts[-1 - np.searchsorted(mass[::-1].cumsum(), tail)]
        counts, mass = _binomial(n, self.true)
        inside = (lowest <= counts) & (counts <= highest)
        return Chances(min(1.0, float(mass[inside].sum())), min(1.0, float(mass[~inside].sum())))

    def sample_size(self, power: float) -> SampleSize:
        _check_level("power", power)
        if self.true == self.bound:
            raise UnusableInput("The true proportion equals the bound, so no sample size tells them apart.")
        horizon = self._horizon(power)
        reached = [self.chances(n).excludes >= power * SLACK for n in range(1, horizon + 1)]
        last_miss = max((n for n, enough in enumerate(reached, 1) if not enough), default=0)
        return SampleSize(reached.index(True) + 1, last_miss + 1, horizon)

    def _horizon(self, power: float) -> int:
        """An n from which the power is certainly reached.

        Take any cut between the bound and the true value. By Chernoff's inequality, a sample with proportion
        p falls at or past the cut with a chance of at most exp(-n KL(cut, p)). Once that is below the tail
        for the bound, every sample on the true side excludes the bound. Once it is below 1 - power for the
        true value, enough samples fall on that side. Both only shrink as n grows.
        """
        cuts = np.linspace(self.bound, self.true, 1001)[1:-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            to_exclude = -math.log((1 - self.confidence) / 2 * SLACK) / _divergence(cuts, self.bound)
            to_land = -math.log1p(-power) / _divergence(cuts, self.true)
        enough = np.maximum(to_exclude, to_land).min()
        if not enough < MAX_SEARCH:
            raise UnusableInput(
                f"The true proportion is so near the bound that more than {MAX_SEARCH:,} sample sizes would "
                "need checking, which is the limit. Try single sample sizes instead."
            )
        return int(enough) + 1


def _check_level(name: str, value: float) -> None:
    if not 0 < value <= MAX_LEVEL:
        raise UnusableInput(
            f"The {name} must be above 0 and at most {MAX_LEVEL}, such as 0.9. It is {value}."
        )


def _divergence(cuts: NDArray[np.float64], p: float) -> NDArray[np.float64]:
    return np.abs(cuts * np.log(cuts / p) + (1 - cuts) * np.log((1 - cuts) / (1 - p)))


def _binomial(n: int, p: float) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Counts and their chances. By Hoeffding's inequality, those left out have under 1e-21 in all."""
    if p in (0, 1):
        return np.array([round(n * p)]), np.ones(1)
    reach = 5 * math.sqrt(n)
    counts = np.arange(max(0, math.floor(n * p - reach)), min(n, math.ceil(n * p + reach)) + 1)
    logs = np.zeros(len(counts))
    logs[1:] = (np.log((n - counts[:-1]) / counts[1:]) + (math.log(p) - math.log1p(-p))).cumsum()
    mass = np.exp(np.maximum(logs - logs.max(), -700))
    return counts, mass / mass.sum()
