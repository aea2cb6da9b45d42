"""The offline verifier, run by the service on its own export. A convenience, and no proof to an auditor."""

import io
from collections.abc import Iterable, Iterator

from cryptography import x509
from pydantic import BaseModel, Field

from app.audit.export import LogAccess, jsonl
from app.audit.filters import Filters
from app.core.errors import InvalidRequest, UnusableInput
from app.core.settings import Settings
from app.core.text import quoted
from app.core.validation import Model
from app.proof.release import ReleaseCheck
from app.proof.report import report
from app.proof.signing import BadProof
from app.proof.statements import Checkpoint
from app.proof.timestamps import FOREIGN, read_roots, require_a_root
from app.proof.verifier import AuditorEvidence, Verification
from app.tabular.documents import read_bytes

LONGEST_CHECKPOINT = 2000


class KeptCheckpoint(Model):
    checkpoint: str | None = Field(
        None, max_length=LONGEST_CHECKPOINT, description="A checkpoint that you kept earlier."
    )


class Verdict(BaseModel):
    verified: bool
    entries: int
    reason: str | None = Field(None, description="The first thing that is wrong.")
    proved: list[str] = []
    not_proved: list[str] = []
    notices: list[str] = []
    warnings: list[str] = Field([], description="From the timestamps, where the service has their root.")


def verify(access: LogAccess, kept: KeptCheckpoint, release: Iterable[bytes] | None = None) -> Verdict:
    """`release` has the bundle's chunks, to check that too."""
    notes = {} if kept.checkpoint is None else {"'kept'": _of_this_log(access, kept.checkpoint)}
    reader = access.logged_reader("verification", Filters())
    lines = _lines(jsonl(reader))
    evidence = AuditorEvidence(checkpoints=notes, timestamp_roots=own_roots(access.store.settings))
    try:
        done = Verification(lines, evidence, for_release=release is not None)
        found = report(done, None if release is None else ReleaseCheck(_lines(release), done.allocation))
    except BadProof as error:
        advice = " The operator keeps them all in SEALEDLOT_TIMESTAMP_ROOT." if FOREIGN in str(error) else ""
        return Verdict(verified=False, entries=reader.head.size, reason=f"{error}{advice}")
    return Verdict(
        verified=True,
        entries=found.entries,
        proved=found.proved,
        not_proved=found.not_proved,
        notices=found.notices,
        warnings=found.warnings,
    )


def own_roots(settings: Settings) -> list[x509.Certificate]:
    """Those of SEALEDLOT_TIMESTAMP_ROOT."""
    if (path := settings.timestamp_root) is None:
        return []
    name = f"SEALEDLOT_TIMESTAMP_ROOT ({path})"
    try:
        return require_a_root(read_roots(read_bytes(path), name), name)
    except OSError as error:
        raise UnusableInput(f"{name} cannot be read: {error.strerror}.") from None


def _lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    return (line for chunk in chunks for line in io.BytesIO(chunk))


def _of_this_log(access: LogAccess, note: str) -> str:
    """The wrong file is a slip, and must not read as a failed log. A wrong signature is a finding."""
    note = note.replace("\r\n", "\n").strip() + "\n"
    try:
        log = Checkpoint.parse(note.partition("\n\n")[0] + "\n").log
    except BadProof:
        raise InvalidRequest("This is not a checkpoint: one starts with 'sealedlot checkpoint v1'.") from None
    if log != access.name:
        raise InvalidRequest(f"This checkpoint belongs to another log, {quoted(log)}.")
    return note
