"""What all events have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict


class Event(BaseModel):
    """An entry's `event` and `data`. It never holds an arm, a block size, free text or a refused value."""

    # Fields that a later release adds are ignored.
    model_config = ConfigDict(frozen=True, strict=True, extra="ignore", defer_build=True)

    name: ClassVar[str]

    @property
    def export_format(self) -> int:
        """The oldest export format whose verifier judges a log with this event rightly."""
        return 1

    @abstractmethod
    def sentence(self) -> str:
        """What the actor did, for a person who reads the log."""

    def data(self) -> dict[str, Any]:
        """The entry's `data`. A field at its default is left out, so adding one changes no other entry."""
        return self.model_dump(exclude_defaults=True)


class Reading(Event):
    """An event in which someone may have been shown arms."""

    revealed: bool

    def with_disclosure(self, sentence: str) -> str:
        if self.revealed:
            return f"{sentence} The allocation was shown."
        return sentence


class Appended(NamedTuple):
    """An event, and where it now stands in its log."""

    seq: int
    hash: bytes
    time: str
    actor: Mapping[str, str]
    event: Event
