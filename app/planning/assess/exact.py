"""The measures for two arms at 1:1 in one list, calculated and not simulated.

Both kinds of method treat the arms alike, so the lead of whichever arm is ahead is all that needs following.
"""

import math

import numpy as np
from numpy.typing import NDArray

from app.design.methods.permuted_blocks import PermutedBlocks
from app.design.methods.sequential import SequentialMethod
from app.planning.assess.measures import Measures

Floats = NDArray[np.float64]
NEGLIGIBLE = 1e-18


def exact(method: PermutedBlocks | SequentialMethod, n: int) -> Measures:
    return _blocks(method.block_sizes, n) if isinstance(method, PermutedBlocks) else _sequential(method, n)


def _step(leads: Floats, closing: Floats) -> Floats:
    """The chance of each lead after one more slot. `closing` is the chance that the slot shrinks it."""
    after = np.zeros_like(leads)
    after[..., :-1] = leads[..., 1:] * closing[1:]
    after[..., 1:] += leads[..., :-1] * (1 - closing[:-1])
    return after


def _guessed_and_forced(leads: Floats, closing: Floats) -> Floats:
    return np.array([leads[0] / 2 + leads @ closing, leads @ (closing == 1)])


def _sequential(method: SequentialMethod, n: int) -> Measures:
    # No method favours the leading arm, so by Hoeffding's inequality longer leads are negligible.
    chances, longest = [0.0], min(n, 10 * math.sqrt(n))
    while len(chances) <= longest and chances[-1] < 1:
        leading, lagging = method.weights((len(chances), 0), (1, 1))
        chances.append(lagging / (leading + lagging))
    closing = np.array(chances)
    leads, totals = np.eye(1, len(closing))[0], np.zeros(2)
    for _ in range(n):
        totals += _guessed_and_forced(leads, closing)
        leads = _step(leads, closing)
        leads[leads < NEGLIGIBLE**2] = 0  # subnormal numbers are slow
    return Measures(float(totals[0] / n), float(totals[1] / n), _expected_peak(closing, n))


def _expected_peak(closing: Floats, n: int) -> float:
    """The sum, over leads, of the chance of reaching that lead within n slots.

    The wait to climb from lead d to d + 1 has the generating function f[d] = (1 - c) z / (1 - c z f[d-1]),
    where c is closing[d]. The waits are independent, so a product of these gives the wait to reach a lead.
    Coefficient n of their sum over (1 - z) is the answer, and a Fourier transform reads it off a circle.
    """
    points = 4 * n + 64
    radius = 1e-14 ** (1 / points)  # later coefficients fold onto this one, shrunk by radius ** points
    z = radius * np.exp(-2j * np.pi * np.arange(points // 2 + 1) / points)
    climb, reach, total = np.zeros_like(z), np.ones_like(z), np.zeros_like(z)
    for chance in closing[:-1]:
        climb = (1 - chance) * z / (1 - chance * z * climb)
        reach *= climb
        total += reach
        if abs(reach[0]) < NEGLIGIBLE:
            break
        reach[abs(reach.real) + abs(reach.imag) < NEGLIGIBLE**2] = 0
    peak = np.fft.irfft(total / (1 - z), points)[n] / radius**n
    return float(np.clip(peak, 1, len(closing) - 1))


def _within_block(size: int, slots: int, peaks: int) -> tuple[Floats, Floats]:
    """For a block's first 0, 1, 2... slots: right guesses and forced slots, and P(peak <= m) for each m."""
    lead = np.arange(peaks + 1)
    allowed = lead <= lead[:, None]
    leads = np.tile(np.eye(1, peaks + 1), (peaks + 1, 1))  # row m: the paths whose lead never passed m
    totals, within = [np.zeros(2)], [np.ones(peaks + 1)]
    for left in range(size, size - slots, -1):
        closing = np.where(lead > 0, np.minimum((left + lead) / (2 * left), 1), 0)
        totals.append(totals[-1] + _guessed_and_forced(leads[-1], closing))
        leads = _step(leads, closing) * allowed
        within.append(leads.sum(axis=1))
    return np.array(totals), np.array(within)


def _blocks(sizes: tuple[int, ...], n: int) -> Measures:
    """A list of i slots is its first block and then a shorter list, unless that block is cut at i."""
    # A block of s reaches a lead of m with a chance below 2 exp(-2 m^2 / s).
    peaks = min(n, max(sizes) // 2, math.ceil(math.sqrt(-math.log(NEGLIGIBLE) * max(sizes) / 2)))
    blocks = [_within_block(size, min(size, n), peaks) for size in sizes]
    totals, within = np.zeros((n + 1, 2)), np.zeros((n + 1, peaks + 1))
    within[0] = 1
    for slots in range(1, n + 1):
        for size, (block_totals, block_within) in zip(sizes, blocks, strict=True):
            used = min(size, slots)
            totals[slots] += block_totals[used] + totals[slots - used]
            within[slots] += block_within[used] * within[slots - used]
        totals[slots] /= len(sizes)
        within[slots] /= len(sizes)
    return Measures(float(totals[n, 0] / n), float(totals[n, 1] / n), float((1 - within[n, :-1]).sum()))
