"""Has an outside authority timestamp each trial's log."""
