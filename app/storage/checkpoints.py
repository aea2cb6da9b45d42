"""Each log's newest checkpoint, kept outside the database so that a restored backup is noticed.

A checkpoint is kept only after its commit, so a crash can leave it behind the log and never ahead.
"""

import fcntl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import structlog

from app.proof.signing import BadProof, Signer
from app.proof.statements import Checkpoint
from app.storage.facts import KeptFacts
from app.storage.files import write_durably

logger = structlog.get_logger()

PAUSE = 0.25


class CheckpointStore:
    def __init__(self, folder: Path, signer: Signer) -> None:
        self.folder = folder
        self.facts = KeptFacts(folder / "facts", signer)
        self._signer = signer
        self.failing = False
        self._newest: dict[str, Checkpoint] = {}
        self._unwritten: dict[str, tuple[Checkpoint, bytes | None]] = {}
        self._written: dict[str, Checkpoint] = {}
        self._read: dict[Path, tuple[bytes, Checkpoint | None]] = {}
        self._guard, self._closing = threading.Lock(), threading.Event()
        self._writer = threading.Thread(target=self._keep_writing, name="checkpoints", daemon=True)
        self._writer.start()

    def path(self, log: str, ending: str = "checkpoint") -> Path:
        """The key's id keeps apart two services that were given one folder."""
        return self.folder / f"{log.replace('/', '-')}.{self._signer.verifier_key.id.hex()}.{ending}"

    def logs(self) -> list[str]:
        return [
            kept.log for path in sorted(self.folder.glob(self.path("*").name)) if (kept := self.read(path))
        ]

    def read(self, path: Path) -> Checkpoint | None:
        try:
            data = path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        known = self._read.get(path)
        if known is None or known[0] != data:
            try:
                known = data, Checkpoint.open(self._signer.verifier_key, data.decode())
            except (BadProof, UnicodeDecodeError):
                logger.error("checkpoint_file_damaged", file=path.name)
                known = data, None
            self._read[path] = known
        return known[1]

    def kept(self, log: str) -> list[Checkpoint]:
        """What the log must still contain: this process's last commit, and the file if another wrote it."""
        on_disk = self.read(self.path(log))
        own = on_disk == self._written.get(log)
        return [each for each in (self._newest.get(log), None if own else on_disk) if each]

    def note(self, head: Checkpoint, abandoned: bytes | None) -> None:
        with self._guard:
            newest = self._newest.get(head.log)
            if newest is None or head.size > newest.size or newest.hash == abandoned:
                self._newest[head.log] = head
                self._unwritten[head.log] = head, abandoned

    def _keep_writing(self) -> None:
        while not self._closing.wait(PAUSE):
            self.flush()

    def flush(self) -> None:
        for log, pending in list(self._unwritten.items()):
            try:
                self._write(*pending)
            except OSError as error:
                if not self.failing:
                    logger.error("checkpoint_not_written", cause=error.strerror)
                self.failing = True
                return
            with self._guard:
                if self._unwritten.get(log) == pending:
                    del self._unwritten[log]
        self.failing = False

    def _write(self, head: Checkpoint, abandoned: bytes | None) -> None:
        with self._folder_lock():
            old = self.read(self.path(head.log))
            if old is None or head.size > old.size or old.hash == abandoned:
                write_durably(self.path(head.log), head.signed(self._signer), replace=True)
                self._written[head.log] = head

    @contextmanager
    def _folder_lock(self) -> Iterator[None]:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (self.folder / ".lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def abandoned_in_format_1(self, log: str) -> list[Checkpoint]:
        """The checkpoints that format 1's recoveries filed here, oldest first."""
        found: list[Checkpoint] = []
        while checkpoint := self.read(self.path(log, f"abandoned-{len(found) + 1}")):
            found.append(checkpoint)
        return found

    def close(self) -> None:
        self._closing.set()
        self._writer.join()
        self.flush()
