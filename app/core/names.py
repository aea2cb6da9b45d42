"""Names that designs, logs and requests share."""

from app.core.text import fold

MAIN = "main"
"""The randomization that a design's top level describes."""


def assignment_key(person: str, randomization: str, episode: int) -> str:
    """What a person can have only once. No id has a line break, so no key is another person's."""
    if fold(randomization) == MAIN and episode == 1:
        return person
    return f"{person}\n{fold(randomization)}\n{episode}"
