"""Reads and writes users' files. Pure: no web, no database, no clock."""
