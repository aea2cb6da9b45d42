"""Principals, their grants and their tokens."""
