"""A trial's encrypted documents: its design as it stands, and the origin that sealing commits to."""

import secrets

from app.core.errors import DataDamaged
from app.core.text import compact_json
from app.design.design import Design
from app.proof.commitments import SALT_SIZE
from app.storage.cipher import Cipher
from app.storage.transaction import Transaction
from app.trials.tables import documents

SECRET_FIELDS = {"method", "seed"}
# More than the longest method and seed can take, so that a document's size tells nothing of them.
ROOM_FOR_SECRETS = 8192


def write_document(tx: Transaction, cipher: Cipher, design: Design, content: bytes) -> str:
    """Store something that holds this design, and return its id. Ids are random, so none is used twice."""
    size = len(compact_json(design.model_dump(mode="json", exclude=SECRET_FIELDS))) + ROOM_FOR_SECRETS
    if len(content) > size:
        raise ValueError("a document outgrew its padding")
    document_id = secrets.token_hex(16)
    sealed = cipher.encrypt(content.ljust(size), "document", design.id, document_id)
    tx.insert(documents, [{"trial": design.id, "id": document_id, "sealed": sealed}])
    return document_id


def read_document(tx: Transaction, cipher: Cipher, trial_id: str, document_id: str) -> bytes:
    if (row := tx.one(documents, trial=trial_id, id=document_id)) is None:
        raise DataDamaged("A stored document is missing.")
    return cipher.decrypt(row["sealed"], "document", trial_id, document_id).rstrip(b" ")


def write_design(tx: Transaction, cipher: Cipher, design: Design) -> str:
    return write_document(tx, cipher, design, design.model_dump_json(exclude_none=True).encode())


def read_design(tx: Transaction, cipher: Cipher, trial_id: str, document_id: str) -> Design:
    remembered: tuple[str, Design] | None = tx.memo.get(f"design/{trial_id}")
    if remembered is None or remembered[0] != document_id:
        design = Design.model_validate_json(read_document(tx, cipher, trial_id, document_id))
        remembered = tx.memo[f"design/{trial_id}"] = document_id, design
    return remembered[1]


def read_origin(tx: Transaction, cipher: Cipher, trial_id: str, document_id: str) -> tuple[bytes, bytes]:
    """The salt, and the JSON that holds the seed. Only sealing more slots, and the release, may call this."""
    content = read_document(tx, cipher, trial_id, document_id)
    return content[:SALT_SIZE], content[SALT_SIZE:]
