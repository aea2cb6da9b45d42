"""The append-only logs and their exports."""
