"""The interface that every method of allocation has."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from app.core.validation import Count, Model

Limit = Annotated[Count, Field(le=1000)]
Ratio = tuple[int, ...]
"""The arms' weights in lowest terms."""


@dataclass(frozen=True)
class Sequence:
    """The start of one stratum's list: an arm's index per slot, and its blocks' sizes if it has blocks."""

    arms: NDArray[np.uint8]
    blocks: NDArray[np.int64] | None = None


class ListMethod(Model):
    """A method whose whole list can be drawn in advance."""

    def check(self, ratio: Ratio) -> None:
        """Raise ValueError, with a sentence, if the method cannot give this ratio."""

    @abstractmethod
    def draw(self, key: bytes, ratio: Ratio, slots: int) -> Sequence:
        """At least `slots` slots, in whole blocks. Asking for more never changes the earlier ones."""
