"""Enrollment: opening envelopes and looking up what they held."""
