"""Facts that must outlive a restore, such as a revocation. They are kept beside the checkpoints."""

import json
from hashlib import sha256
from pathlib import Path
from typing import Any

import structlog

from app.proof.signing import BadProof, Signer
from app.storage.files import write_durably

logger = structlog.get_logger()


class KeptFacts:
    """One signed file for each fact. None is ever changed or removed."""

    def __init__(self, folder: Path, signer: Signer) -> None:
        self._folder = folder
        self._signer = signer

    def _start(self, log: str, kind: str) -> str:
        return f"{log.replace('/', '-')}.{self._signer.verifier_key.id.hex()}.{kind}"

    def keep(self, log: str, kind: str, fact: dict[str, Any]) -> None:
        """Call this after the commit. The change stands even if the folder cannot be written."""
        text = f"sealedlot {kind} v1\n{json.dumps(fact, sort_keys=True)}\n"
        name = f"{self._start(log, kind)}.{sha256(text.encode()).hexdigest()[:16]}"
        try:
            write_durably(self._folder / name, self._signer.sign(text), replace=True)
        except OSError as error:
            logger.error("fact_not_kept", kind=kind, cause=error.strerror)

    def read(self, log: str, kind: str) -> list[dict[str, Any]]:
        facts = []
        for path in sorted(self._folder.glob(f"{self._start(log, kind)}.*")):
            try:
                text = self._signer.verifier_key.open(path.read_text())
                facts.append(json.loads(text.removeprefix(f"sealedlot {kind} v1\n")))
            except (BadProof, ValueError, OSError):
                logger.error("fact_file_damaged", file=path.name)
        return facts
