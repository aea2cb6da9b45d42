"""A log as a file: jsonl for the verifier, csv and xlsx for a person."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from app.audit.filters import Filters
from app.audit.log import export_format, lock_log, read_head
from app.audit.reader import LogReader
from app.core.context import Call
from app.core.errors import InvalidRequest
from app.core.permissions import Action
from app.core.text import compact_json, in_words
from app.proof.events import EXPORT_FORMATS, SERVICE_LOG, sentence
from app.proof.events.logs import LogExported
from app.storage.store import Store
from app.tabular.writing import Cell, Download, table_chunks

Format = Literal["jsonl", "csv", "xlsx"]

COLUMNS = (
    "Entry", "Time (UTC)", "Event", "What happened", "Actor", "Role", "Organisation", "On behalf of",
    "Participant", "Number", "Site", "Stratum", "Note",
)  # fmt: skip


@dataclass(frozen=True)
class LogAccess:
    """A permitted caller's way into one log."""

    store: Store
    name: str
    actor: Mapping[str, str]
    unblinded: bool = False

    @property
    def stem(self) -> str:
        """What the names of its files start with."""
        return self.name.removeprefix("trial/")

    def logged_reader(self, format: str, filters: Filters) -> LogReader:
        """The reading is logged first, so the reader's last entry is its own."""
        with self.store.write() as tx, lock_log(tx, self.name) as log:
            log.append(LogExported(format=format, filters=filters.used), self.actor)
        return LogReader(self.store, log.head, self.unblinded)


def service_log(call: Call) -> LogAccess:
    return LogAccess(call.store, SERVICE_LOG, call.caller.permit(Action.READ_SERVICE_LOG).actor)


def export_log(access: LogAccess, format: Format, filters: Filters) -> Download:
    if format == "jsonl" and filters.used:
        raise InvalidRequest("A filtered log cannot be verified. Filters need the format csv or xlsx.")
    reader = access.logged_reader(format, filters)
    if format == "jsonl":
        chunks = jsonl(reader)
    else:
        # A table cannot be verified later, so no row leaves before the whole chain has been checked.
        reader.check()
        rows = map(_row, filters.apply(reader, lambda sieve, _: reader.oldest_first(sieve)))
        chunks = table_chunks(format, COLUMNS, rows, "Audit log")
    return Download(f"{access.stem}-audit", format, chunks)


def signed_checkpoint(store: Store, name: str) -> str:
    with store.read() as tx:
        return read_head(tx, name).signed(store.keyring.signer)


def service_checkpoint(call: Call) -> str:
    call.caller.permit(Action.READ_SERVICE_LOG)
    return signed_checkpoint(call.store, SERVICE_LOG)


def jsonl(reader: LogReader) -> Iterator[bytes]:
    signer = reader.store.keyring.signer
    with reader.store.read() as tx:
        version = export_format(tx, reader.head.log)
    header = {
        "format": EXPORT_FORMATS[version],
        "log": reader.head.log,
        "verifier_key": str(signer.verifier_key),
        "checkpoint": reader.head.signed(signer),
    }
    yield compact_json(header) + b"\n"
    for step in reader.steps():
        yield b"\n".join([*reader.lines(step), b""])
    for step in reader.steps():
        for seq, note in reader.notes(step).items():
            yield compact_json({"note_for": seq, "salt": note["salt"], "text": note["text"]}) + b"\n"


def note_text(entry: dict[str, Any]) -> str:
    return str(entry.get("text", "(withheld or redacted)" if "note" in entry else ""))


def _row(entry: dict[str, Any]) -> list[Cell]:
    actor, data = entry["actor"], entry["data"]
    return [
        entry["seq"],
        entry["time"],
        entry["event"],
        sentence(entry),
        *(actor.get(name, "") for name in ("name", "role", "organisation", "on_behalf_of")),
        *(in_words(data.get(name)) for name in ("participant", "number", "site", "stratum")),
        note_text(entry),
    ]
