"""Names that designs, logs and requests share."""

from collections.abc import Mapping

from app.core.text import fold

MAIN = "main"
"""The randomization that a design's top level describes."""


def assignment_key(person: str, randomization: str, episode: int) -> str:
    """What a person can have only once. No id has a line break, so no key is another person's."""
    if fold(randomization) == MAIN and episode == 1:
        return person
    return f"{person}\n{fold(randomization)}\n{episode}"


def id_key(participant: str, times_freed: int) -> str:
    """What an id is stored under. Once it is freed it has another key, and so can be another person's."""
    return f"{fold(participant)}\t{times_freed}" if times_freed else fold(participant)


def with_joined(joined: Mapping[str, str], person: str, into: str) -> dict[str, str]:
    """Who is who, once `person` has turned out to be `into`."""
    return {key: into if other == person else other for key, other in joined.items()} | {person: into}
