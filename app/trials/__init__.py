"""Trials: drafts, sealing and the encrypted lists."""
