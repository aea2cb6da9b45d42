"""Names that designs, logs and requests share."""

MAIN = "main"
"""The randomization that a design's top level describes."""
