"""How easily a design's next arm is guessed, and how unbalanced it gets. See docs/planning.md."""
