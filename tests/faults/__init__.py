"""Faults under load, and the checks that follow each. docs/faults.md describes them."""
