"""Which designs the verifier of format 1 can read. It refuses any field or value that it does not know."""

from typing import Any

FIELDS = {
    "id", "title", "mode", "blinding", "arms", "sites", "factors", "stratify_by_site", "method",
    "slots_per_stratum", "caps", "eligibility", "participant_pattern", "kits", "release_approvals",
}  # fmt: skip


def fits_format_1(document: dict[str, Any]) -> bool:
    """For a design as it is stored, with no later field at its default."""
    return document.keys() <= FIELDS
