"""The methods of allocation, one file each."""

from typing import Annotated

from pydantic import Field

from app.design.methods.biased_coin import BiasedCoin
from app.design.methods.big_stick import BigStick
from app.design.methods.block_urn import BlockUrn
from app.design.methods.imported import Imported
from app.design.methods.minimization import Minimization
from app.design.methods.permuted_blocks import PermutedBlocks
from app.design.methods.simple import Simple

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
