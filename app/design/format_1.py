"""Which designs the verifier of format 1 can read. It refuses any field or value that it does not know."""

from typing import Any

FIELDS = {
    "id", "title", "mode", "blinding", "arms", "sites", "factors", "stratify_by_site", "method",
    "slots_per_stratum", "caps", "eligibility", "participant_pattern", "kits", "release_approvals",
}  # fmt: skip
METHODS = {"permuted_blocks", "big_stick", "biased_coin", "block_urn", "simple", "minimization", "imported"}
METHOD_FIELDS = {"kind", "block_sizes", "limit", "p", "weights"}
ITEM_FIELDS = {"arms": {"code", "name", "ratio"}, "sites": {"code", "name"}, "factors": {"name", "levels"}}


def fits_format_1(document: dict[str, Any]) -> bool:
    """For a design as it is stored, with no later field at its default."""
    method = document["method"]
    if method["kind"] not in METHODS or not method.keys() <= METHOD_FIELDS:
        return False
    has_equal_arms = len({arm["ratio"] for arm in document["arms"]}) == 1
    if method["kind"] == "minimization" and (method["p"] == 1 or not has_equal_arms):
        return False
    if any(not item.keys() <= known for field, known in ITEM_FIELDS.items() for item in document[field]):
        return False
    if any(cap["limit"] == 0 for cap in document["caps"]):
        return False
    return document.keys() <= FIELDS and document.get("kits", {}).keys() <= {"reserve"}
