"""The methods of allocation, one file each."""

from app.randomization.methods.permuted_blocks import PermutedBlocks

Method = PermutedBlocks
