"""A trial's design, its methods, and how a seed becomes a list. Pure: no web, database or clock."""
