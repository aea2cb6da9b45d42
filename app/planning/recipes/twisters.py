"""MT19937 as R and SAS seed it. In both, a uniform is one 32-bit word over 2**32."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from app.core.errors import UnusableInput

STATE_WORDS = 624
MAX_SEED = 2**31 - 1


class Twister:
    """numpy's bare bit generator, whose words are fixed by the algorithm and not by numpy's version."""

    def __init__(self, state: Sequence[int]) -> None:
        self._bits = np.random.MT19937(0)
        self._bits.state = {
            "bit_generator": "MT19937",
            "state": {"key": np.array(state, dtype=np.uint32), "pos": STATE_WORDS},
        }

    def words(self, count: int) -> NDArray[np.uint64]:
        return self._bits.random_raw(count)

    def one_by_one(self) -> Iterator[int]:
        """It reads ahead, so nothing else may draw from this twister afterwards."""
        while True:
            yield from self.words(4096).tolist()


def _congruential(start: int, count: int, increment: int) -> list[int]:
    values = [start % 2**32]
    while len(values) < count:
        values.append((69069 * values[-1] + increment) % 2**32)
    return values


def r_twister(seed: int) -> Twister:
    """After `set.seed(seed)`: 51 steps are thrown away, and the next 624 are the state."""
    if abs(seed) > MAX_SEED:
        raise UnusableInput(f"R takes a seed from -{MAX_SEED} to {MAX_SEED}.")
    return Twister(_congruential(seed, 1 + 51 + STATE_WORDS, increment=1)[-STATE_WORDS:])


def sas_twister(seed: int) -> Twister:
    """After `call streaminit(seed)`."""
    if not 0 < seed <= MAX_SEED or seed % 8192 == 0:
        raise UnusableInput(
            f"The recipe sas-sort needs a seed from 1 to {MAX_SEED} that is not a multiple of 8192. "
            "SAS starts its stream in another way for the others."
        )
    return Twister(_congruential(seed, STATE_WORDS, increment=0))


def _r_index(words: Iterator[int], bound: int) -> int:
    """R's rejection sampling, from pieces of 16 bits. A bound of 1 still takes a word."""
    bits = (bound - 1).bit_length()
    while True:
        value = 0
        for _ in range(bits // 16 + 1):
            value = value << 16 | next(words) >> 16
        if (index := value % (1 << bits)) < bound:
            return index


def r_sample(words: Iterator[int], items: Sequence[int], size: int) -> list[int]:
    """`sample(items, size)` in R 3.6 and later."""
    left, taken = list(items), []
    for _ in range(size):
        index = _r_index(words, len(left))
        taken.append(left[index])
        left[index] = left[-1]
        left.pop()
    return taken
