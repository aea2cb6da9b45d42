"""Test-mode copies of a design, to try before it is sealed."""
