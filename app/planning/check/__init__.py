"""What anyone's list holds, and where it departs from what was expected. See docs/importing.md."""
