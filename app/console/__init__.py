"""The web console: Jinja pages over the same use cases as the API."""
