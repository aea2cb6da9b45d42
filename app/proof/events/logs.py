"""Events about the service and the logs themselves."""

from app.proof.events.base import Event


class ServiceCreated(Event):
    name = "service.created"
    verifier_key: str

    def sentence(self) -> str:
        return "Set up the service."


class KeyRotated(Event):
    name = "key.rotated"

    def sentence(self) -> str:
        return "Rotated the master key."


class DatabaseCopied(Event):
    name = "database.copied"
    engine: str
    copy_id: str  # as in the old database's mark

    def sentence(self) -> str:
        return f"Moved the service to another database ({self.engine})."


class LogTimestamped(Event):
    """An outside authority's word that the log's first `size` entries existed."""

    name = "log.timestamped"
    size: int
    token: str  # its RFC 3161 reply, in base64

    def sentence(self) -> str:
        return f"Had an outside authority timestamp the first {self.size:,} entries."


class LogExported(Event):
    name = "log.exported"
    format: str
    filters: list[str]  # their names, and not their values

    def sentence(self) -> str:
        if self.format == "page":
            return "Read the log."
        if self.format == "verification":
            return "Had the service verify the log."
        return f"Exported the log as {self.format}."


class LogRecovered(Event):
    name = "log.recovered"
    checkpoint: str  # of the history that was abandoned

    def sentence(self) -> str:
        return "Recovered the log after a restore."


class NoteRedacted(Event):
    name = "note.redacted"
    entry: int

    def sentence(self) -> str:
        return f"Redacted the note of entry {self.entry}."


class CallRefused(Event):
    name = "call.refused"
    action: str
    code: str

    def sentence(self) -> str:
        return f"Was refused ({self.code}) at: {self.action.replace('_', ' ')}."


class CheckpointAbandoned(Event):
    """A checkpoint of a history that an earlier recovery gave up."""

    name = "checkpoint.abandoned"
    checkpoint: str

    @property
    def export_format(self) -> int:
        return 2

    def sentence(self) -> str:
        return "Attached a checkpoint of a history that was lost in a restore."


class NumbersSkipped(Event):
    """Late evidence of an earlier loss has raised the next number at every site."""

    name = "numbers.skipped"
    count: int

    def sentence(self) -> str:
        return f"Left out more numbers at every site: {self.count}."
