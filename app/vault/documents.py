"""A trial's design as it stands, stored encrypted. It comes back without its seed."""

from app.design.design import Design
from app.storage.transaction import Transaction
from app.vault.origins import read_document, read_draft_seed, write_document


def write_design(tx: Transaction, design: Design, *, seed_from: str | None = None) -> str:
    """Store a design, and return its document's id. `seed_from` names a draft whose seed is to be kept."""
    if seed_from is not None:
        design = design.model_copy(update={"seed": read_draft_seed(tx, design.id, seed_from)})
    return write_document(tx, design, design.model_dump_json(exclude_none=True).encode())


def read_design(tx: Transaction, trial_id: str, document_id: str) -> Design:
    """The stored design, without the seed that a draft in test mode may have."""
    name = f"design/{trial_id}"
    remembered: tuple[str, Design] | None = tx.memo.get(name)
    if remembered is not None and remembered[0] == document_id:
        return remembered[1]
    stored = Design.model_validate_json(read_document(tx, trial_id, document_id))
    design = stored.model_copy(update={"seed": None})
    tx.memo[name] = (document_id, design)
    return design


def read_former_design(tx: Transaction, trial_id: str, document_id: str) -> Design:
    """The design as it stood at the end of a period. It never changes, so the process remembers it."""
    name = f"former design/{trial_id}/{document_id}"
    if name not in tx.memo:
        tx.memo[name] = Design.model_validate_json(read_document(tx, trial_id, document_id))
    design: Design = tx.memo[name]
    return design
