"""A list that was made elsewhere."""

from typing import Literal

from app.design.methods.base import BaseMethod

MAX_OWN_CODE = 64


class Imported(BaseMethod):
    """The list is uploaded to the draft. Whoever made it knows it."""

    kind: Literal["imported"]

    label = "A list made elsewhere"
    hint = "You upload the list in the next step. Whoever made it knows it."
    in_words = "[the method of the imported list, from its author]"
    rank = 90
    allocation = "imported"

    def details(self) -> str:
        return ""

    def imbalance_limit(self, total: int) -> None:
        return None
