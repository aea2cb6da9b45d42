"""Turns a design and a seed into lists. Pure: no web, no database, no clock."""
