"""Sealedlot: allocation concealment for randomized trials."""

__version__ = "1.1.0"
