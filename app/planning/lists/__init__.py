"""Reads allocation lists that were made elsewhere."""
