"""Webhooks, to the Standard Webhooks specification."""
