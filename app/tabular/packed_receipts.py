"""A receipt as one word, which survives any field of an EDC system and any export of it."""

import base64
import re

PREFIX = "sealedlot-receipt:"
_PACKED = re.compile(rf"{PREFIX}([A-Za-z0-9_-]*)")


def pack(receipt: str) -> str:
    return PREFIX + base64.urlsafe_b64encode(receipt.encode()).decode().rstrip("=")


def packed_in(text: str) -> list[str]:
    """The receipts in a text. One that was cut short is returned as it is, and fails by its signature."""
    receipts = []
    for word in _PACKED.findall(text):
        whole = word[:-1] if len(word) % 4 == 1 else word
        receipts.append(base64.urlsafe_b64decode(whole + "==").decode(errors="replace"))
    return receipts
