"""Blocked and clustered assignment of a roster that is known in advance. See docs/clusters.md."""
