"""Kits of a blinded drug trial: where each one is, and drawing one of the right arm."""
