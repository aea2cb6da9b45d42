"""The methods of allocation, one file each."""

from typing import Annotated

from pydantic import Field

from app.randomization.methods.biased_coin import BiasedCoin
from app.randomization.methods.big_stick import BigStick
from app.randomization.methods.block_urn import BlockUrn
from app.randomization.methods.imported import Imported
from app.randomization.methods.minimization import Minimization
from app.randomization.methods.permuted_blocks import PermutedBlocks
from app.randomization.methods.simple import Simple

Method = Annotated[
    PermutedBlocks | Simple | BigStick | BiasedCoin | BlockUrn | Minimization | Imported,
    Field(discriminator="kind"),
]

__all__ = [
    "BiasedCoin",
    "BigStick",
    "BlockUrn",
    "Imported",
    "Method",
    "Minimization",
    "PermutedBlocks",
    "Simple",
]
