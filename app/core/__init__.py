"""What every package shares: errors, permissions, settings, text and validation."""
