"""The encrypted documents in which a seed can lie: a draft's design, and the origin of a sealed trial."""

import json
import secrets
from dataclasses import dataclass
from typing import Self

from app.core.errors import DataDamaged
from app.core.text import compact_json
from app.design.checks import MAX_SECRETS, SECRET_FIELDS
from app.design.design import Design
from app.design.stream import GENERATOR
from app.proof import commitments
from app.storage.transaction import Transaction
from app.vault.keyring import trial_cipher
from app.vault.periods import Period
from app.vault.tables import DocumentRow, documents

# More than a design's secrets and an origin's seed can take, so that a document's size tells nothing of them.
ROOM_FOR_SECRETS = MAX_SECRETS + 4096


@dataclass(frozen=True)
class Origin:
    """What sealing commits to, and the release opens: the design, the seed and the generator's version."""

    salt: bytes
    stored: bytes  # JSON

    @classmethod
    def of(cls, design: Design, seed: str | None) -> Self:
        content = {
            "design": design.model_dump(mode="json", exclude_none=True),
            "seed": seed,
            "generator": GENERATOR if seed else None,
        }
        return cls(secrets.token_bytes(commitments.SALT_SIZE), compact_json(content))

    @property
    def commitment(self) -> bytes:
        return commitments.design(self.salt, self.stored)

    @property
    def seed(self) -> str:
        return str(json.loads(self.stored)["seed"])


def write_origin(tx: Transaction, design: Design, origin: Origin) -> str:
    return write_document(tx, design, origin.salt + origin.stored)


def read_origin(tx: Transaction, period: Period) -> Origin:
    if period.origin is None:
        raise DataDamaged("A stored document is missing.")
    content = read_document(tx, period.trial_id, period.origin)
    return Origin(content[: commitments.SALT_SIZE], content[commitments.SALT_SIZE :])


def read_draft_seed(tx: Transaction, trial_id: str, document_id: str) -> str | None:
    """The seed that was chosen for a draft in test mode, if any."""
    return Design.model_validate_json(read_document(tx, trial_id, document_id)).seed


def write_document(tx: Transaction, design: Design, content: bytes) -> str:
    """Store something that holds this design, and return its id. Ids are random, so none is used twice."""
    public_part = compact_json(design.model_dump(mode="json", exclude=SECRET_FIELDS))
    size = len(public_part) + ROOM_FOR_SECRETS
    if len(content) > size:
        raise ValueError("a document outgrew its padding")
    document_id = secrets.token_hex(16)
    ciphertext = trial_cipher(tx, design.id).encrypt(content.ljust(size), "document", design.id, document_id)
    tx.insert(documents, [DocumentRow(trial=design.id, id=document_id, sealed=ciphertext)])
    return document_id


def read_document(tx: Transaction, trial_id: str, document_id: str) -> bytes:
    row = tx.one(documents, trial=trial_id, id=document_id)
    if row is None:
        raise DataDamaged("A stored document is missing.")
    padded = trial_cipher(tx, trial_id).decrypt(row["sealed"], "document", trial_id, document_id)
    return padded.rstrip(b" ")
